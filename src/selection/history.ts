import type { Image } from "../image/image.ts";
import { type Kernel, listedModules } from "../modules/kernels.ts";
import { valuesOf } from "../modules/modinfo.ts";
import type { KernelOutcome } from "../plan/outcome.ts";
import { byText, sortedSet } from "../support/text.ts";
import type { SelectionOptions } from "../types.ts";
import type { Selection } from "./stored.ts";

/** Notes the image's kernels in the selection: what they have built in, and which of them `--kernel` leaves out. */
export function withKernels(
  image: Image,
  selection: Selection,
  stored: Selection,
  present: readonly Kernel[],
  options: SelectionOptions,
): Selection {
  const isFirst = stored.generations.length === 0;
  const isBare =
    !options.live &&
    [options.keep, options.drop, options.lsmod, options.profile, options.dtb, options.preset].every(
      (list) => !list?.length,
    );
  const known = new Set(stored.generations.flat().map(({ version }) => version));
  const fresh = isFirst || !isBare ? present.filter(({ version }) => !known.has(version)) : [];
  const generation = fresh.map((kernel) => ({
    version: kernel.version,
    builtin: sortedSet(listedModules(image, kernel, "modules.builtin").keys()),
  }));

  const others = present.map(({ version }) => version).filter((version) => version !== options.kernel);
  const wasSpared = (version: string): boolean => stored.spared.includes(version);
  const spared =
    options.kernel === undefined
      ? others.filter((version) => isBare && wasSpared(version))
      : others.filter((version) => isFirst || wasSpared(version));
  return {
    ...selection,
    spared,
    generations: generation.length > 0 ? [...stored.generations, generation] : stored.generations,
  };
}

/** Notes the aliases of the modules that the evidence names, while they are still there to be read. */
export function withAliases(selection: Selection, kernels: readonly KernelOutcome[]): Selection {
  const aliases = new Map(Object.entries(selection.aliases));
  for (const { closure, infos } of kernels) {
    for (const [name, causes] of closure.needed) {
      const own = valuesOf(infos.get(name), "alias");
      const isNamed = causes.some(({ parent, request }) => parent === undefined && request === undefined);
      if (isNamed && own.length > 0 && !aliases.has(name)) aliases.set(name, sortedSet(own));
    }
  }
  return { ...selection, aliases: Object.fromEntries([...aliases].sort(([a], [b]) => byText(a, b))) };
}
