import type { Image } from "../image/image.ts";
import { baseName, parentOf } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { remembered } from "../support/remembered.ts";
import { byText } from "../support/text.ts";
import { iniReader, type Setting } from "../syntax/ini.ts";
import type { Place } from "../syntax/lines.ts";
import { UNKNOWN } from "../syntax/shell/variables.ts";
import { withBytes } from "../syntax/unit-command.ts";
import type { User } from "./accounts.ts";

/** The load path of systemd.unit(5), less what is made at boot. */
const FOLDERS = [
  ...["system.control", "system", "system.attached"].map((name) => `/etc/systemd/${name}`),
  ...["/run", "/usr/local/lib", "/lib", "/usr/lib"].map((root) => `${root}/systemd/system`),
];

const LINK_ENDINGS = [".wants", ".requires", ".upholds"];
const FOLDER_ENDING = /\.(d|wants|requires|upholds)$/;

const userFolders = ({ home }: User): string[] => [
  `${home}/.config/systemd/user.control`,
  ...[`${home}/.config`, "/etc/xdg", "/etc", `${home}/.local/share`].map((root) => `${root}/systemd/user`),
  ...["/usr/local/share", "/usr/share", "/usr/local/lib", "/usr/lib"].map((root) => `${root}/systemd/user`),
];

export const UNIT_TYPE = /\.(service|socket|target|mount|automount|swap|timer|path|device|slice|scope)$/;

/** A link that enabling a unit makes in /etc/systemd/system. */
export interface InstallLink {
  /** An alias, or such as `multi-user.target.wants/a.service`. */
  path: string;
  unit: string;
  /** What enables the unit. */
  place: Place;
}

/** The keys that say what a unit starts, runs or mounts, and whether it does. */
const parseUnit = iniReader(
  "(?:Exec|Condition|Assert|Environment|Wants|Listen|WantedBy|Require[sd]|Binds?To|Upholds|OnFailure|OnSuccess)\\w*|" +
    "UpheldBy|Also|Alias|DefaultInstance|Slice|PrivateTmp|DynamicUser|LogNamespace|BusName|TTYPath|DirectoryNotEmpty|" +
    "(?:State|Cache|Logs|Configuration)Directory|" +
    "Sockets|Unit|Service|Accept|What|Where|Type|Options|DeviceAllow|SocketProtocol|TCPCongestion|User|(?:Working|Root)Directory|Path(?:Exists|Changed|Modified)\\w*|(?:Root|Mount|Extension)Images?",
);

/** The unit files of an image, found as systemd finds them. */
export class UnitFiles {
  /** Each name in the unit folders, with the paths that have it, the one that wins first. */
  private readonly paths = new Map<string, string[]>();

  /** The names that have a folder of drop-ins or dependencies, which few do. */
  private readonly extended = new Set<string>();

  private aliases?: Map<string, string[]>;

  /** The links that are yet to be made, by their folder or, for an alias, by its name. */
  private readonly installed = new Map<string, Map<string, InstallLink>>();

  /** With a `user`, these are the units of that user's own systemd. */
  constructor(
    private readonly image: Image,
    user?: User,
  ) {
    const all = user ? userFolders(user) : FOLDERS;
    const folders = new Map(all.toReversed().map((folder) => [image.realPath(folder), folder]));
    for (const folder of all.filter((one) => folders.get(image.realPath(one)) === one)) {
      for (const name of image.list(folder)) remembered(this.paths, name, () => []).push(`${folder}/${name}`);
    }
    for (const name of this.names().filter((one) => FOLDER_ENDING.test(one))) this.extended.add(stemOf(name));
  }

  names(): string[] {
    return [...this.paths.keys()];
  }

  /** From now on the units are as they will be with these links. */
  install(links: readonly InstallLink[]): void {
    for (const link of links) {
      const [name = ""] = link.path.split("/");
      remembered(this.installed, name, () => new Map()).set(link.path, link);
      if (name !== link.path) this.extended.add(stemOf(name));
    }
    this.aliases = undefined;
  }

  /** Each name in the unit folders and among the links that are yet to be made, with the place that has it. */
  *entries(): Iterable<[name: string, place: Place]> {
    for (const [name, paths] of this.paths) for (const from of paths) yield [name, { from }];
    for (const [name, links] of this.installed) for (const { place } of links.values()) yield [name, place];
  }

  /** Whether drop-ins or links add to a unit. */
  isExtended(name: string): boolean {
    return dropInNames(name).some((one) => this.extended.has(one));
  }

  /** The unit's own file or its template's; a link to /dev/null too. */
  fileOf(name: string): string | undefined {
    return (this.paths.get(name) ?? this.paths.get(templateOf(name)))?.[0];
  }

  isMasked(name: string): boolean {
    const file = this.fileOf(name);
    return file !== undefined && (this.image.realPath(file) === "/dev/null" || this.image.stat(file)?.size === 0);
  }

  /** The name that an alias stands for. */
  realName(name: string): string {
    const file = this.fileOf(name);
    const alias = [name, templateOf(name)].map((one) => this.installed.get(one)?.get(one)).find(Boolean);
    const target = alias?.unit ?? (file && baseName(this.image.realPath(file)));
    return target && (alias || this.paths.has(target)) ? target.replace("@.", () => `@${instanceOf(name)}.`) : name;
  }

  /** The unit's other names that have drop-ins or dependencies of their own, which hold for it by any name. */
  aliasesOf(name: string): string[] {
    if (!this.aliases) {
      this.aliases = new Map();
      for (const alias of this.extended) {
        const real = this.realName(alias);
        if (real !== alias) this.aliases.set(real, [...(this.aliases.get(real) ?? []), alias]);
      }
    }
    const ofTemplate = name.includes("@") ? (this.aliases.get(templateOf(name)) ?? []) : [];
    return [
      ...(this.aliases.get(name) ?? []),
      ...ofTemplate.map((one) => one.replace("@.", () => `@${instanceOf(name)}.`)),
    ];
  }

  /** The mount units of a path and of the folders above it. */
  mountsOf(path: string): string[] {
    const parts = path.split("/").filter(Boolean).slice(0, LIMITS.pathDepth);
    return parts
      .map((_, index) => `${escapedPath(parts.slice(0, index + 1).join("/"))}.mount`)
      .filter((name) => this.paths.has(name));
  }

  /** The links in the folders that add dependencies to a unit. One that leads to /dev/null masks another. */
  links(name: string): string[] {
    const names = dropInNames(name).filter((one) => this.extended.has(one));
    if (names.length === 0) return [];
    return LINK_ENDINGS.flatMap((ending) => this.entriesOf(names, ending)).filter(
      (path) => this.image.lstat(path)?.target !== "/dev/null",
    );
  }

  /** Those that are yet to be made. */
  installedLinks(name: string): InstallLink[] {
    if (this.installed.size === 0) return [];
    return dropInNames(name).flatMap((one) =>
      LINK_ENDINGS.flatMap((ending) => [...(this.installed.get(one + ending)?.values() ?? [])]),
    );
  }

  /** The unit's settings and then its drop-ins'. `file` is for a unit that lies outside the unit folders. */
  settings(names: readonly string[], file: string | undefined): Setting[] {
    const read = (path: string): Setting[] => parseUnit({ path, text: this.image.readText(path) ?? "" });
    const own = file ? read(file) : [];
    const extended = names.flatMap(dropInNames).filter((name) => this.extended.has(name));
    if (extended.length === 0) return own;
    const dropIns = this.entriesOf(extended, ".d").filter((path) => path.endsWith(".conf"));
    return own.concat(dropIns.flatMap(read));
  }

  private entriesOf(names: readonly string[], ending: string): string[] {
    const byName = new Map<string, string>();
    for (const folder of names.flatMap((name) => this.paths.get(name + ending) ?? [])) {
      for (const name of this.image.list(folder)) if (!byName.has(name)) byName.set(name, `${folder}/${name}`);
    }
    return [...byName].sort(([a], [b]) => byText(a, b)).map(([, path]) => path);
  }
}

export const typeOf = (name: string): string => name.slice(name.lastIndexOf(".") + 1);
export const stemOf = (name: string): string => name.slice(0, name.lastIndexOf("."));
export const instanceOf = (name: string): string => /@(.*)/.exec(stemOf(name))?.[1] ?? "";
const prefixOf = (name: string): string => stemOf(name).replace(/@.*/, "");
const templateOf = (name: string): string => (name.includes("@") ? `${prefixOf(name)}@.${typeOf(name)}` : name);

const escapedName = (name: string): string =>
  name.replace(/^\.|[^\w:./]+/g, (odd) => Buffer.from(odd).toString("hex").replace(/../g, "\\x$&"));

/** A path as it stands in a unit's name. */
export const escapedPath = (path: string): string =>
  escapedName(path.split("/").filter(Boolean).join("/")).replaceAll("/", "-") || "-";

/** An instance that only the running system can name becomes `*`, which stands for any in the paths that it fills. */
export const withAnyInstance = (name: string): string =>
  name.replace(/@(?:[^@]{0,255}[$%][^@.]{0,255})?(\.\w+)?$/, "@*$1");

/** `a-b@c.service` also takes the drop-ins of `a-b@.service`, `a-.service` and `service`. */
function dropInNames(name: string): string[] {
  const [type, prefix] = [typeOf(name), prefixOf(name)];
  const names = [name, templateOf(name)];
  const instances = name.includes("@") ? [`@${instanceOf(name)}`, "@", ""] : [""];
  for (let end = prefix.length; end > 0; end--)
    if (prefix[end - 1] === "-")
      for (const instance of instances) names.push(`${name.slice(0, end)}${instance}.${type}`);
  names.push(type);
  return names;
}

/** Fills in the specifiers. Those of the running system, such as its host name, become unknown values. */
export function withSpecifiers(value: string, name: string, user?: User, file?: string): string {
  if (!value.includes("%")) return value;
  const unescaped = (text: string): string => withBytes(text.replaceAll("-", "/"));
  const [instance, prefix] = [instanceOf(name), prefixOf(name)];
  const last = prefix.slice(prefix.lastIndexOf("-") + 1);
  const folder = (system: string, own: string): string => (user ? `${user.home}/${own}` : system);
  const known: Record<string, string | undefined> = {
    ...{ i: instance, I: unescaped(instance), p: prefix, P: unescaped(prefix), n: name, N: stemOf(name) },
    ...{ j: last, J: unescaped(last), f: `/${unescaped(instance || prefix)}`, t: "/run", "%": "%" },
    ...{ h: user?.home ?? "/root", u: user?.name ?? "root", y: file, Y: file && parentOf(file), T: "/tmp" },
    ...{ E: folder("/etc", ".config"), S: folder("/var/lib", ".local/state"), C: folder("/var/cache", ".cache") },
    ...{ D: folder("/usr/share", ".local/share"), L: folder("/var/log", ".local/state/log"), V: "/var/tmp" },
  };
  return value.replace(
    /%([a-zA-Z%])/g,
    (whole, letter: string) => known[letter] ?? ("aAbBdgGHlmMoqsUvwW".includes(letter) ? UNKNOWN : whole),
  );
}
