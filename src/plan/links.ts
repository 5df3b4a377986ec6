import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { type Kernel, moduleFiles } from "../modules/kernels.ts";
import type { ExplainedNeed } from "../needs/index.ts";
import type { KernelOutcome } from "./outcome.ts";

/**
 * A kept module may be a link to a file that would go, as in Red Hat's `weak-updates`, which lead to another
 * kernel's modules. A module in an external folder is not the kernel's to lose. Gives the needs that keep such files.
 */
export function linkNeeds(
  image: Image,
  outcomes: readonly KernelOutcome[],
  untouched: readonly Kernel[],
): [Catalog, ExplainedNeed][] {
  const staying = [
    ...outcomes.flatMap(({ kept }) => kept),
    ...untouched.flatMap((kernel) => moduleFiles(image, kernel)),
  ];
  const users = new Map(staying.map(({ file }) => [image.realPath(file), file]));
  const hasLinks = staying.some(({ file }) => image.realPath(file) !== file);
  // Two kernels may share a folder.
  const mayShare = hasLinks || outcomes.length + untouched.length > 1;
  return outcomes.flatMap((outcome) => {
    const { catalog } = outcome;
    const suspects = mayShare ? outcome.removed : outcome.removed.filter(({ namedIn }) => namedIn !== undefined);
    return suspects.flatMap(({ name, file, namedIn }): [Catalog, ExplainedNeed][] => {
      const from = namedIn ?? users.get(file);
      const kind = namedIn ? "external" : "link";
      return from ? [[catalog, { what: name, reason: { kind, from }, pinned: true }]] : [];
    });
  });
}
