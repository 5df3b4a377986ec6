import type { Image } from "../../image/image.ts";
import { parentOf } from "../../support/file-names.ts";
import { cleanPath, editPathList, type PathList, readPathList, sumsList } from "../core/path-lists.ts";
import { type Digest, type Edit, type ListedPackage, unusable } from "../core/records.ts";
import { relationNames } from "../core/relations.ts";
import type { Places } from "./places.ts";
import { type Fields, readStanzas } from "./status.ts";

export interface OpkgPackage extends ListedPackage {
  architecture: string;
}

/** The status is never written: it says nothing of a package's files but for the sums of its configuration. */
export class InfoFolder {
  /** By their files' endings. `opkg verify` reads the first, and OpenWrt's pkg_check the second. */
  private readonly sums;
  private readonly names;
  /** opkg's own lists have folders too, and each path's mode after a tab. Those of OpenWrt's fork have neither. */
  private hasModes = false;
  /** Whether the packages say /lib for the modules, which may be a link. */
  private saysLib = false;

  constructor(
    private readonly image: Image,
    private readonly places: Places,
  ) {
    this.names = new Set(image.list(places.info));
    this.sums = Object.entries({
      md5sums: sumsList(image, "md5", ""),
      "files-sha256sum": sumsList(image, "sha256", "/"),
    });
  }

  read(): OpkgPackage[] {
    const { image, places } = this;
    // A version that is only wished for may be listed beside the installed one.
    const stanzas = readStanzas(image, places.status).filter(
      (fields) => !fields.get("status")?.endsWith("not-installed"),
    );
    const byName = new Map(stanzas.map((fields) => [fields.get("package"), fields]));
    const names = [...this.names].flatMap((name) => (name.endsWith(".list") ? name.slice(0, -".list".length) : []));
    if (names.length === 0) throw unusable(`${places.info} has none`);
    if (!names.some((name) => byName.has(name))) throw unusable(`${places.status} has none of their packages`);
    return [...new Set([...names, ...byName.keys()])].flatMap((name) =>
      name === undefined ? [] : this.packageOf(name, byName.get(name) ?? new Map()),
    );
  }

  write(edit: Edit<OpkgPackage>): void {
    const { image, places } = this;
    // A package with an empty list has no spelling of its own.
    const spelled = (path: string): string =>
      this.saysLib && image.realPath("/lib") === "/usr/lib" ? path.replace(/^\/usr(?=\/lib\/modules\/)/, "") : path;
    const respelled = { ...edit, added: edit.added.map(spelled) };
    for (const [ending, kind] of [...this.sums, ["list", this.list] as const])
      editPathList(image, `${places.info}/${edit.package.name}.${ending}`, kind, respelled);
  }

  private readonly list: PathList = {
    pathOf: (line) => cleanPath(line.split("\t", 1)[0] as string),
    lineFor: (path, old) => {
      const { type = "other", mode = 0, target } = this.image.lstat(path) ?? {};
      if (old !== undefined) return old;
      if (type === "folder" && !(this.hasModes && this.image.isNew(path))) return undefined;
      const bits = { folder: 0o40000, file: 0o100000, link: 0o120000, other: 0 }[type] | mode;
      return [path, ...(this.hasModes ? [`0${bits.toString(8)}`, target ?? []] : [])].flat().join("\t");
    },
  };

  private packageOf(name: string, fields: Fields): OpkgPackage {
    const { image, places } = this;
    const read = (ending: string, kind: PathList): Map<string, string> =>
      this.names.has(`${name}.${ending}`) ? readPathList(image, `${places.info}/${name}.${ending}`, kind) : new Map();
    const lines = read("list", this.list);
    lines.delete("/");
    for (const line of lines.values()) {
      this.hasModes ||= line.includes("\t");
      this.saysLib ||= line.startsWith("/lib/modules/");
    }
    const digests = new Map<string, Digest>();
    for (const [ending, kind] of this.sums)
      for (const [path, line] of read(ending, kind)) digests.set(path, kind.digestIn(line));
    const configuration = [...digests.keys()].filter((path) => parentOf(path).startsWith("/etc"));
    for (const [, path = "", hex = ""] of (fields.get("conffiles") ?? "").matchAll(/^(\S+) ([\da-f]+)$/gm)) {
      digests.set(cleanPath(path), { algorithm: hex.length > 32 ? "sha256" : "md5", hex });
      configuration.push(cleanPath(path));
    }
    return {
      name,
      version: fields.get("version") ?? "",
      architecture: fields.get("architecture") ?? "all",
      depends: relationNames(fields.get("depends"), fields.get("pre-depends")),
      provides: relationNames(fields.get("provides")),
      paths: [...lines.keys()],
      configuration,
      digestOf: (listed) => digests.get(listed),
    };
  }
}
