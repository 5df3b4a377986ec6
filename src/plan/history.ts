import type { Image } from "../image/image.ts";
import { type Kernel, listedModules } from "../modules/kernels.ts";
import { valuesOf } from "../modules/modinfo.ts";
import { selectsModules } from "../selection/merge.ts";
import type { SelectionOptions } from "../selection/settings.ts";
import type { Selection } from "../selection/stored.ts";
import { byText, sortedSet } from "../support/text.ts";
import type { KernelOutcome } from "./kernel.ts";

/** Notes the image's kernels in the selection: what they have built in, and which of them `--kernel` leaves out. */
export function withKernels(
  image: Image,
  selection: Selection,
  stored: Selection,
  present: readonly Kernel[],
  options: SelectionOptions,
): Selection {
  const isFirst = stored.generations.length === 0;
  const isBare = !selectsModules(options);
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

/** Notes what the evidence led to, while the modules are still there: their aliases, and which answered each alias. */
export function withAliases(selection: Selection, kernels: readonly KernelOutcome[]): Selection {
  const aliases = new Map(Object.entries(selection.aliases));
  const answers = new Map(Object.entries(selection.answers));
  for (const { closure, infos } of kernels) {
    for (const [name, info] of infos) {
      const own = valuesOf(info, "alias");
      for (const { kind, parent, request } of closure.needed.get(name) ?? []) {
        if (parent !== undefined && (kind !== "device" || request === undefined)) continue;
        if (request !== undefined) answers.set(request, sortedSet([...(answers.get(request) ?? []), name]));
        else if (own.length > 0 && !aliases.has(name)) aliases.set(name, sortedSet(own));
      }
    }
  }
  return { ...selection, aliases: sortedRecord(aliases), answers: sortedRecord(answers) };
}

function sortedRecord(entries: Map<string, string[]>): Record<string, string[]> {
  return Object.fromEntries([...entries].sort(([a], [b]) => byText(a, b)));
}
