import type { Image } from "../../image/image.ts";
import type { Kernel } from "../../modules/kernels.ts";
import { uncompressedName } from "../../modules/names.ts";
import { Refusal } from "../../support/errors.ts";
import { shellWord, someOf } from "../../support/text.ts";
import type { KernelSource } from "../core/database.ts";
import { packageFiles } from "./lists.ts";
import { PRUNED_FIELD } from "./record.ts";
import { Status } from "./status.ts";

/** A package with files in a kernel's folder. */
export interface KernelPackage {
  name: string;
  version: string;
  architecture: string;
  /** Its own spelling of the kernel's folder, with or without /usr. */
  folder: string;
  /** What it lists there, relative to that and with no ending of a compression. */
  paths: Set<string>;
  isPruned: boolean;
}

/** The likeliest to have had a lost module comes first. This serves messages, so damaged records give none. */
export function kernelPackages(image: Image, kernel: Kernel): KernelPackage[] {
  let status: Status | undefined;
  try {
    status = Status.read(image);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
  }
  const tail = `/modules/${kernel.version}/`;
  const packages = packageFiles(image, [tail]).flatMap(({ infoName, paths: listed }) => {
    const [stanza] = status?.find(infoName) ?? [];
    const own = listed.filter((path) => path.includes(`/lib${tail}`));
    if (!stanza || own[0] === undefined) return [];
    const start = own[0].indexOf(tail) + tail.length;
    return {
      name: stanza.name,
      version: stanza.field("Version") ?? "",
      architecture: stanza.field("Architecture") ?? "all",
      folder: own[0].slice(0, start - 1),
      paths: new Set(own.map((path) => uncompressedName(path.slice(start)))),
      isPruned: stanza.field(PRUNED_FIELD) !== undefined,
    };
  });
  const rank = ({ isPruned, paths }: KernelPackage): number =>
    4 * Number(isPruned) + 2 * Number(paths.has("kernel")) + Number(paths.has("modules.order"));
  return packages.filter((each) => rank(each) > 0).sort((a, b) => rank(b) - rank(a));
}

/** Those that may have a lost file, the likeliest first. One that still lists it is sure. */
export function likelyOwners(packages: readonly KernelPackage[], path: string): KernelPackage[] {
  const sure = packages.find(({ paths }) => paths.has(uncompressedName(path)));
  return sure ? [sure] : packages.filter(({ isPruned }, index) => isPruned || index === 0);
}

/** The first of the packages: in apt's cache, or else how to fetch it. */
export function aptSource(image: Image, [first, ...others]: readonly KernelPackage[]): KernelSource | undefined {
  if (!first) return undefined;
  // As apt names it.
  const file = `${first.name}_${first.version.replace(":", "%3a")}_${first.architecture}.deb`;
  const cached = `/var/cache/apt/archives/${file}`;
  if (image.format.isInPlace && image.lstat(cached)?.type === "file" && others.length === 0)
    return { file: image.describe(image.locate(cached)) };
  const architecture = first.architecture === "all" ? "" : `:${first.architecture}`;
  const download = `apt-get download ${shellWord(`${first.name}${architecture}=${first.version}`)}`;
  const rest = others.length > 0 ? ` (some modules are in ${someOf(others.map(({ name }) => name))} instead)` : "";
  return { preparation: `fetch the kernel's package with \`${download}\`${rest}`, file };
}
