import { baseName, parentOf } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { remembered } from "../../support/remembered.ts";
import { meaningfulLines } from "../../support/text.ts";
import { parseIni } from "../../syntax/ini.ts";
import { matchingPaths } from "../../system/files/find.ts";
import type { Code } from "../scan/code.ts";
import type { Survey } from "../survey/survey.ts";

const LIBRARY_ROOTS = ["/usr/local/lib", "/usr/lib", "/lib", "/usr/lib64", "/lib64"];
const PYTHON_FOLDERS = ["/usr/local/lib/python3*/*-packages", "/usr/lib/python3*/*-packages"];
const PYTHON_PACKAGING = /^(setuptools|pkg_resources|pip|distutils)$/;
const PERL_FOLDERS = ["/usr/share/perl5", "/usr/local/share/perl/*", "/usr/lib/*/perl5/*"];
const LUA_FOLDERS = ["/usr/share/lua/*", "/usr/local/share/lua/*", "/usr/lib/lua", "/usr/local/lib/lua/*"];
/** Folders that belong to no one program. */
const SHARED =
  /^(\/usr(\/local)?)?\/(lib\w*(\/[\w-]+-linux-\w+)?|s?bin|share|etc|opt)?\/?$|\/lib\/(modules|firmware|systemd|udev|locale|python)/;

/** Finds the other files that a program's code is in, as its loader or its interpreter would. */
export class Parts {
  private folders: string[] | undefined;
  private readonly matches = new Map<string, string[]>();
  private readonly modules = new Map<string, Map<string, string[]>>();
  private readonly contents = new Map<string, string[]>();

  constructor(private readonly survey: Survey) {}

  /** Where the loader finds a library that `code` is linked with. */
  library(code: Code, name: string): string | undefined {
    const own = parentOf(this.survey.image.realPath(code.path));
    const folders = code.libraryFolders.map((folder) => folder.replace(/\$\{?ORIGIN\}?/, () => own));
    // A program in /opt is often started with LD_LIBRARY_PATH set to a folder beside it.
    const candidates = [...folders, ...this.libraryFolders(), own, `${own}/lib`, `${own}/../lib`].map(
      (folder) => `${folder}/${name}`,
    );
    return [...(name.startsWith("/") ? [name] : []), ...candidates].find((path) => this.isFile(path));
  }

  /** The shared objects that `code` may open: those that it names, and those in a folder that it names or that is named after it. */
  plugIns(code: Code): string[] {
    if (!/\0(dlm?open|lt_dlopen\w*|g_module_open\w*)[\0@]|ctypes/.test(code.symbols || code.text)) return [];
    const name = baseName(code.path).replace(/^lib|\..*/g, "");
    const named = code.text.match(/\/(?:usr|lib|opt)[\w/.+-]{2,200}/g) ?? [];
    const folders = [...new Set([...named, ...this.libraryFolders().map((folder) => `${folder}/${name}`)])];
    const sonames = [...new Set(code.text.match(/(?<![\w/])lib[\w+-]{1,64}\.so[.\d]{0,16}/g))];
    return [
      ...sonames.flatMap((soname) => this.library(code, soname) ?? []),
      ...folders
        .filter((path) => !SHARED.test(path))
        .flatMap((path) => (/\.so/.test(path) && this.isFile(path) ? path : this.below(path, /\.so$/))),
    ];
  }

  /** The modules that a Python, Perl, Lua or JavaScript file imports. Those of the language's own library ask for nothing. */
  imports({ path, text, layout }: Code): string[] {
    if (layout !== "script") return [];
    const own = parentOf(this.survey.image.realPath(path));
    const all = (pattern: RegExp): string[] => [
      ...new Set(Array.from(text.matchAll(pattern), ([, name = ""]) => name)),
    ];
    const python = all(/^[ \t]{0,64}(?:import|from)[ \t]+([\w., \t]{1,256})/gm).flatMap((list) =>
      list
        .replace(/\simport\b.*/, "")
        .split(",")
        .flatMap((part) => /\w+/.exec(part)?.[0] ?? []),
    );
    const entryPoints = text.includes("load_entry_point") ? this.entryPoints(baseName(path)) : [];
    const perl = all(/\b(?:use|require)[ \t]+([A-Z][\w:]{0,256})/g).map((name) => `${name.replaceAll("::", "/")}.pm`);
    const relative = all(/\b(?:require|require_relative|from|import)[ (]['"](\.{1,2}\/[^'"\n*?[]{1,256})/g);
    const bare = all(/\b(?:require|from|import)[ (]{0,2}['"](@?\w[\w./-]{0,128})['"]/g);
    return [
      ...[...new Set([...python, ...entryPoints])]
        .filter((name) => !PYTHON_PACKAGING.test(name))
        .flatMap((name) => this.pythonModule(name, own)),
      ...perl.flatMap((file) =>
        [own, `${own}/lib`, `${own}/../lib`, ...PERL_FOLDERS].flatMap((folder) => this.matching(`${folder}/${file}`)),
      ),
      ...relative
        .flatMap((name) => ["", ".js", "/index.js", ".rb"].map((ending) => `${own}/${name}${ending}`))
        .filter((file) => this.isFile(file)),
      ...bare.flatMap((name) => (path.endsWith(".lua") ? this.luaModule(name, own) : this.nodePackage(name, own))),
    ];
  }

  private luaModule(name: string, beside: string): string[] {
    const file = name.replaceAll(".", "/");
    return [beside, ...LUA_FOLDERS].flatMap((folder) =>
      [".lua", "/init.lua", ".so"].flatMap((ending) => this.matching(`${folder}/${file}${ending}`)),
    );
  }

  /** The main file of a package in node_modules, and its compiled add-ons. */
  private nodePackage(name: string, beside: string): string[] {
    const { image } = this.survey;
    const above = beside.split("/").map((_, index, parts) => parts.slice(0, parts.length - index).join("/"));
    const folder = [...above, "/usr/local/lib", "/usr/lib"]
      .map((each) => `${each}/node_modules/${name}`)
      .find((each) => image.stat(each));
    if (!folder) return [];
    const main = /"main"\s*:\s*"([^"]+)"/.exec(image.readText(`${folder}/package.json`) ?? "")?.[1] ?? "index";
    const files = ["", ".js", "/index.js"].map((ending) => `${folder}/${main}${ending}`);
    return [...files, ...this.matching(`${folder}/build/Release/*.node`)].filter((file) => this.isFile(file));
  }

  /** A package counts whole, as it may import its parts by names that it makes up. */
  pythonModule(name: string, beside: string): string[] {
    const folders = [
      beside,
      ...this.matching(`${beside}/../lib/python3*/site-packages`),
      ...PYTHON_FOLDERS.flatMap((glob) => this.matching(glob)),
    ];
    return folders
      .flatMap((folder) => this.modulesIn(folder).get(name) ?? [])
      .flatMap((path) => (this.isFile(path) ? path : this.below(path, /(?<!\/tests?\/.*)\.(py|so)$/)));
  }

  /** The program's own settings, which may name a device or a plug-in's kind of link. */
  configuration(program: string, args: readonly string[]): string[] {
    const name = baseName(program).replace(/\..*/, "").replace(/[*?[]/g, "?");
    const given = args.flatMap(
      (arg) => /(?:^|=|^-\w)(\/(?:etc|opt|srv|home|usr\/local)\/[^*?[]+)$/.exec(arg)?.[1] ?? [],
    );
    return [...given, `/etc/${name}.*`, `/etc/${name}/*`, `/etc/default/${name}`]
      .flatMap((glob) => this.survey.files.expand(glob))
      .filter((path) => (this.survey.image.stat(path)?.size ?? 0) <= LIMITS.configurationBytes);
  }

  /** The packages behind a command that setuptools made, which imports none of them by name. */
  private entryPoints(command: string): string[] {
    return PYTHON_FOLDERS.flatMap((glob) => this.matching(`${glob}/*-info/entry_points.txt`))
      .flatMap((path) => parseIni({ path, text: this.survey.image.readText(path) ?? "" }))
      .flatMap(({ key, value }) => (key === command.toLowerCase() ? (/^\w+/.exec(value) ?? []) : []));
  }

  private libraryFolders(): string[] {
    const { image } = this.survey;
    this.folders ??= [
      ...["/etc/ld.so.conf", ...this.survey.files.expand("/etc/ld.so.conf.d/*.conf")]
        .flatMap((path) => meaningfulLines(image.readText(path) ?? ""))
        .flatMap(({ text }) => (text.startsWith("/") ? text : [])),
      ...LIBRARY_ROOTS.flatMap((root) => [...this.survey.files.entries(`${root}/*-linux-*`), root]),
    ];
    return this.folders;
  }

  private below(folder: string, wanted: RegExp): string[] {
    const list = (): string[] =>
      [...this.survey.image.walk(folder).keys()].filter((path) => wanted.test(path) && this.isFile(path));
    return remembered(this.contents, `${wanted} ${folder}`, list);
  }

  private matching(glob: string): string[] {
    return remembered(this.matches, glob, () => matchingPaths(this.survey.image, glob));
  }

  /** The files and folders that Python could import from a folder, by the name that it would. */
  private modulesIn(folder: string): Map<string, string[]> {
    return remembered(this.modules, folder, () => {
      const byName = new Map<string, string[]>();
      for (const file of this.survey.image.list(folder)) {
        const [, name] = /^(\w+)(?:\.py|\.(?:.*\.)?so)?$/.exec(file) ?? [];
        const path = `${folder}/${file}`;
        // A plain file with no ending is a program beside it, such as /usr/bin/time.
        if (name && (name !== file || !this.isFile(path))) byName.set(name, [...(byName.get(name) ?? []), path]);
      }
      return byName;
    });
  }

  private isFile(path: string): boolean {
    return this.survey.image.stat(path)?.type === "file";
  }
}
