import type { Image } from "../../../image/image.ts";
import { baseName } from "../../../support/file-names.ts";
import { byText } from "../../../support/text.ts";
import { iniReader, type Setting } from "../../../syntax/ini.ts";

const FOLDERS = ["/etc", "/run", "/usr/local/lib", "/lib", "/usr/lib"].map((root) => `${root}/systemd/system`);

/** The keys that say what a unit starts, runs or mounts, and whether it does. */
const parseUnit = iniReader(
  "(?:Exec|Condition|Assert|Environment|Wants|WantedBy|Require[sd]|BindsTo|Upholds|OnFailure|OnSuccess)\\w*|" +
    "Sockets|Unit|Service|Accept|What|Where|Type|Options|DeviceAllow|(?:Root|Mount|Extension)Images?",
);

/** The unit files of an image, found as systemd finds them. */
export class UnitFiles {
  /** Each name in the unit folders, with the paths that have it, the one that wins first. */
  private readonly paths = new Map<string, string[]>();

  constructor(private readonly image: Image) {
    const folders = new Map(FOLDERS.toReversed().map((folder) => [image.realPath(folder), folder]));
    for (const folder of FOLDERS.filter((one) => folders.get(image.realPath(one)) === one)) {
      for (const name of image.list(folder))
        this.paths.set(name, [...(this.paths.get(name) ?? []), `${folder}/${name}`]);
    }
  }

  names(): string[] {
    return [...this.paths.keys()];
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
    const target = file && baseName(this.image.realPath(file));
    return target && this.paths.has(target) ? target.replace("@.", () => `@${instanceOf(name)}.`) : name;
  }

  /** The links in the folders that add dependencies to a unit. One that leads to /dev/null masks another. */
  links(name: string): string[] {
    return [".wants", ".requires", ".upholds"]
      .flatMap((ending) => this.entriesOf([name, templateOf(name)], ending))
      .filter((path) => this.image.lstat(path)?.target !== "/dev/null");
  }

  /** The unit's settings and then its drop-ins'. `file` is for a unit that lies outside the unit folders. */
  settings(names: readonly string[], file: string | undefined): Setting[] {
    const dropIns = this.entriesOf(names.flatMap(dropInNames), ".d").filter((path) => path.endsWith(".conf"));
    return [...(file ? [file] : []), ...dropIns].flatMap((path) =>
      parseUnit({ path, text: this.image.readText(path) ?? "" }),
    );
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

/** `a-b@c.service` also takes the drop-ins of `a-b@.service`, `a-.service` and `service`. */
function dropInNames(name: string): string[] {
  const dashes = Array.from(
    prefixOf(name).matchAll(/-/g),
    ({ index }) => `${name.slice(0, index + 1)}.${typeOf(name)}`,
  );
  return [name, templateOf(name), ...dashes.reverse(), typeOf(name)];
}

/** Fills in the specifiers that follow from a unit's name. */
export function withSpecifiers(value: string, name: string): string {
  if (!value.includes("%")) return value;
  const unescaped = (text: string): string =>
    text
      .replaceAll("-", "/")
      .replace(/\\x([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  const [instance, prefix] = [instanceOf(name), prefixOf(name)];
  const known: Record<string, string> = {
    ...{ i: instance, I: unescaped(instance), p: prefix, P: unescaped(prefix), n: name, N: stemOf(name) },
    ...{ j: prefix.replace(/.*-/, ""), f: `/${unescaped(instance || prefix)}`, E: "/etc", t: "/run", "%": "%" },
  };
  return value.replace(/%([a-zA-Z%])/g, (whole, letter: string) => known[letter] ?? whole);
}
