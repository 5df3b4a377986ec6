import type { Image } from "../../image/image.ts";
import type { Kernel } from "../../modules/kernels.ts";
import { Refusal } from "../../support/errors.ts";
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
  const packages = packageFiles(image, [tail]).flatMap(({ infoName, paths: listed }): KernelPackage[] => {
    const [stanza] = status?.find(infoName) ?? [];
    const own = listed.filter((path) => path.includes(`/lib${tail}`));
    const start = (own[0]?.indexOf(tail) ?? 0) + tail.length;
    if (!stanza || own[0] === undefined) return [];
    return [
      {
        name: stanza.name,
        version: stanza.field("Version") ?? "",
        architecture: stanza.field("Architecture") ?? "all",
        folder: own[0].slice(0, start - 1),
        paths: new Set(own.map((path) => path.slice(start).replace(/(?<=\.ko)\.\w+$/, ""))),
        isPruned: stanza.field(PRUNED_FIELD) !== undefined,
      },
    ];
  });
  const rank = ({ isPruned, paths }: KernelPackage): number =>
    4 * Number(isPruned) + 2 * Number(paths.has("kernel")) + Number(paths.has("modules.order"));
  return packages.filter((each) => rank(each) > 0).sort((a, b) => rank(b) - rank(a));
}
