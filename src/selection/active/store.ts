import type { Image } from "../../image/image.ts";
import { type Kernel, type ModuleFolders, moduleFolders } from "../../modules/kernels.ts";
import { sortedSet } from "../../support/text.ts";
import { readClaims, writeClaim } from "./claims.ts";
import { type ActiveFile, formatActive, parseActive } from "./format.ts";
import { foldClaims, inherit, type References } from "./references.ts";

/** Besides modules.active, what we or depmod may have written into a kernel's folder. */
const INDEX_FILE = /^modules\.((dep|alias|symbols)(\.bin)?|builtin(\.alias)?\.bin|softdep|weakdep|devname)$/;

function activePath({ folder }: Kernel): string {
  return `${folder}/modules.active`;
}

/** The modules.active of every kernel, with the current claims folded in and earlier kernels' entries carried over. */
export class ActiveStore {
  readonly claims: Map<string, string[]>;
  private readonly files = new Map<string, { file: ActiveFile; stored: string | undefined }>();

  constructor(
    private readonly image: Image,
    readonly folders: ModuleFolders = moduleFolders(image),
  ) {
    this.claims = readClaims(image);
    const purged = folders.leftovers.flatMap((leftover) => this.read(leftover) ?? []);
    const present = folders.kernels.map((kernel) => this.read(kernel));
    folders.kernels.forEach((kernel, index) => {
      const own = present[index];
      const file = own ? structuredClone(own) : { references: new Map(), comments: [] };
      for (const earlier of own ? purged : [...purged, ...present])
        if (earlier) inherit(file.references, earlier.references);
      this.files.set(kernel.folder, { file, stored: own && formatActive(own) });
    });
  }

  /** The entries of a kernel. Changes to them are written by `save`. */
  of(kernel: Kernel): References {
    const references = this.files.get(kernel.folder)?.file.references ?? new Map();
    foldClaims(references, this.claims);
    return references;
  }

  setClaim(owner: string, names: readonly string[]): void {
    this.claims.set(owner, sortedSet(names));
    writeClaim(this.image, owner, sortedSet(names));
  }

  /** Writes the files whose meaning changed, and clears away what purged kernels left. */
  save(): void {
    const { image, folders } = this;
    const hadEntries = [...this.files.values()].some(({ stored }) => stored !== undefined);
    for (const kernel of folders.kernels) {
      const isEmpty = this.of(kernel).size === 0;
      const { file, stored } = this.files.get(kernel.folder) as { file: ActiveFile; stored: string | undefined };
      const text = formatActive(file);
      // An empty file matters only where the kernel would otherwise inherit another's entries.
      if (text !== stored && (!isEmpty || hadEntries)) image.write(activePath(kernel), text);
    }
    // With no kernel to carry them to, the entries wait where they are for the next one.
    if (folders.kernels.length === 0) return;
    for (const leftover of folders.leftovers) {
      if (!image.lstat(activePath(leftover))) continue;
      for (const name of image.list(leftover.folder))
        if (INDEX_FILE.test(name)) image.remove(`${leftover.folder}/${name}`);
      image.remove(activePath(leftover));
      if (image.list(leftover.folder).length === 0) image.remove(leftover.folder);
    }
  }

  private read(kernel: Kernel): ActiveFile | undefined {
    const text = this.image.readText(activePath(kernel));
    return text === undefined ? undefined : parseActive(text, this.image.describe(activePath(kernel)));
  }
}
