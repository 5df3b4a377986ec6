import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { type Kernel, moduleFiles } from "../modules/kernels.ts";
import type { ExplainedNeed } from "../needs/need.ts";
import type { KernelOutcome } from "./outcome.ts";

/**
 * A kept module may be a link to a file that would go, as in Red Hat's `weak-updates`, which lead to another
 * kernel's modules. Gives the needs that keep such files.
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
  return outcomes.flatMap((outcome) => {
    const { catalog } = outcome;
    // A file that loses to another of its name can't be asked for; it is just left where it is.
    outcome.removed = outcome.removed.filter((module) => !users.has(module.file) || !catalog.shadowed.includes(module));
    return outcome.removed.flatMap(({ name, file }): [Catalog, ExplainedNeed][] => {
      const from = users.get(file);
      return from ? [[catalog, { what: name, reason: { kind: "link", from }, pinned: true }]] : [];
    });
  });
}
