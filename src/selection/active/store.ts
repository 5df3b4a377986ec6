import type { Image } from "../../image/image.ts";
import { type Kernel, type ModuleFolders, moduleFolders } from "../../modules/kernels.ts";
import { endsInModuleName, moduleName } from "../../modules/names.ts";
import { openPackageDatabase } from "../../packages/index.ts";
import { Refusal } from "../../support/errors.ts";
import { meaningfulLines, quoted, sortedSet } from "../../support/text.ts";
import { type ActiveFile, formatActive, parseActive } from "./format.ts";
import { foldClaims, inherit, isPackageName, type References } from "./references.ts";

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

const CLAIMS = "/var/lib/kmodtrim/claims";

/** The modules that each package claims. */
function readClaims(image: Image): Map<string, string[]> {
  // The rest are files being written, and editors' backups.
  const owners = image.list(CLAIMS).filter((name) => isPackageName(name) && !/\.dpkg-\w+$/.test(name));
  const current = owners.filter((owner) => !hasLapsed(image, owner));
  return new Map(current.map((owner) => [owner, readClaim(image, `${CLAIMS}/${owner}`)]));
}

/** prerm marks a claim when an upgrade starts. If the mark outlives the upgrade, the new version claims nothing. */
function hasLapsed(image: Image, owner: string): boolean {
  if (!/^# upgrading$/m.test(image.readText(`${CLAIMS}/${owner}`) ?? "")) return false;
  return openPackageDatabase(image).isMidway(owner) === false;
}

function readClaim(image: Image, path: string): string[] {
  const names = meaningfulLines(image.readText(path) ?? "").flatMap(({ number, text }) => {
    const words = text.replace(/\s#.*/, "").match(/[^\s,]+/g) ?? [];
    if (words.every(endsInModuleName)) return words.map(moduleName);
    throw new Refusal(
      "damaged-record",
      `${image.describe(path)}:${number}: ${quoted(text)} is no module name`,
      "mend or remove the line",
    );
  });
  return sortedSet(names);
}

function writeClaim(image: Image, owner: string, names: readonly string[]): void {
  if (names.length === 0) image.remove(`${CLAIMS}/${owner}`);
  else image.write(`${CLAIMS}/${owner}`, `${names.join("\n")}\n`);
}
