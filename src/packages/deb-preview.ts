import type { Entry, Storage } from "../image/image.ts";
import { Image } from "../image/image.ts";
import { moduleFolders } from "../modules/kernels.ts";
import { INDEX_FILE } from "../modules/names.ts";
import { REPACKED_FILE } from "../modules/repacked.ts";
import { baseName, childOf, parentOf } from "../support/file-names.ts";
import type { Deb } from "./deb-editing.ts";
import { packageFiles } from "./dpkg/lists.ts";

/** An image as it will be once dpkg has unpacked some packages into it. It can't be committed. */
export class Preview {
  readonly image: Image;
  /** By real path in the image. */
  private readonly added = new Map<string, { entry: Entry; deb: Deb; path: string }>();
  private readonly addedNames = new Map<string, Set<string>>();
  private readonly replaced: Set<string>;

  constructor(
    private readonly base: Image,
    private readonly debs: readonly Deb[],
  ) {
    this.replaced = replacedFiles(base, debs);
    for (const deb of debs) for (const [path, entry] of deb.files.walk("/")) this.add(deb, path, entry);
    this.image = new Image(this.storage(), base.name, base.format, { workspace: base.workspace });
  }

  /** Whether one of the packages has the file at this real path. */
  brings(real: string): boolean {
    return this.added.has(real);
  }

  /** Does to the packages what was done to their files in `image`. */
  passChangesOn(): void {
    const { writes, removals } = this.image.changes();
    const written = new Map(writes.map(({ path, data }) => [path, data]));
    const removed = new Set(removals.map(({ path }) => path));
    for (const { files } of this.debs) {
      for (const [path, { type }] of files.walk("/")) {
        const real = this.base.locate(path);
        const data = type === "file" ? written.get(real) : undefined;
        if (data) files.write(path, data);
        else if (removed.has(real)) files.remove(path);
      }
    }
  }

  private add(deb: Deb, path: string, entry: Entry): void {
    const real = this.base.locate(path);
    // dpkg follows a link that stands where the package has a folder, such as /lib.
    if (entry.type === "folder" && this.base.stat(real)?.type === "folder") return;
    this.added.set(real, { entry, deb, path });
    const names = this.addedNames.get(parentOf(real)) ?? new Set<string>();
    this.addedNames.set(parentOf(real), names.add(baseName(real)));
  }

  private storage(): Storage {
    const { base, added, addedNames, replaced } = this;
    return {
      raw: base.raw,
      features: base.features,
      mounts: base.mounts,
      entry: (real) => added.get(real)?.entry ?? (replaced.has(real) ? undefined : base.lstat(real)),
      children: (real) => {
        const own = base.list(real).filter((name) => !replaced.has(childOf(real, name)));
        return [...new Set([...own, ...(addedNames.get(real) ?? [])])];
      },
      content: (real, room) => {
        const { deb, path = real } = added.get(real) ?? {};
        return (deb?.files.original() ?? base).read(path, Number.POSITIVE_INFINITY, room && (() => room)) as Buffer;
      },
    };
  }
}

/** What goes where an upgrade keeps the package's name: the installed version's files, and the index of them. */
function replacedFiles(base: Image, debs: readonly Deb[]): Set<string> {
  const names = debs.map(({ control }) => control.infoName);
  const versions = debs.flatMap(({ files }) => moduleFolders(files).kernels.map(({ version }) => version));
  const listed = packageFiles(base, versions)
    .filter(({ infoName }) => names.includes(infoName))
    .flatMap(({ paths, locate }) => paths.map(locate))
    .filter((real) => base.stat(real)?.type !== "folder");
  const indexes = moduleFolders(base)
    .kernels.filter(({ version }) => versions.includes(version))
    .flatMap(({ folder }) => base.list(folder).map((name) => `${folder}/${name}`))
    .filter((real) => INDEX_FILE.test(baseName(real)) || baseName(real) === REPACKED_FILE);
  return new Set([...listed, ...indexes]);
}
