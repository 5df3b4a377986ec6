import type { Image } from "../image/image.ts";
import { type Catalog, hasModule, loadCatalog } from "../modules/catalog.ts";
import { chooseKernels, type Kernel, listedModules } from "../modules/kernels.ts";
import { valuesOf } from "../modules/modinfo.ts";
import {
  allNeeds,
  assessObservations,
  type ExplainedNeed,
  learnedNeeds,
  type NamedDevice,
  readObservations,
  UnknownPrograms,
  warnOfDoubts,
} from "../needs/index.ts";
import { ActiveStore } from "../selection/active/store.ts";
import { addLearned, type Learned } from "../selection/learned.ts";
import { carriedOver, mergeLayout, mergeSelection, selectsModules } from "../selection/merge.ts";
import type { SelectionOptions } from "../selection/settings.ts";
import { emptySelection, readSelection, type Selection } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import type { UnknownProgram } from "../support/results.ts";
import { byText, sortedSet } from "../support/text.ts";
import { step } from "../support/trace.ts";
import type { Warn } from "../support/warnings.ts";
import { System } from "../system/system.ts";
import { checkSelectors, requireEvidence, requireResolved } from "./checks.ts";
import { findConflicts } from "./conflicts.ts";
import { type KernelOutcome, resolveKernels } from "./kernel.ts";
import { type Asked, additionsOf, machinesOf } from "./machines.ts";
import { warnOfNamedDevices } from "./named-devices.ts";
import { guardRoots, type RootGuard } from "./root.ts";
import { warnOfSurprises } from "./warnings.ts";

/** Which modules of an image stay. */
export interface Decision {
  /** The facts that it rests on. */
  system: System;
  /** The stored selection with the new one added. */
  selection: Selection;
  /** What was stored before, even with `--reset`. Its names were checked when they were new. */
  earlier: Selection;
  /** The flags of earlier runs that keep more than this one asked for. */
  carried: string[];
  active: ActiveStore;
  kernels: KernelOutcome[];
  unknownPrograms: UnknownProgram[];
}

export interface DecideOptions extends SelectionOptions {
  /** limopack takes a counted entry of modules.active for evidence too, and keeps no fall-back for the root. */
  trustsCounts?: boolean;
  /** With nobody to read a warning, a stored `keep` that the kernel can't answer is refused like a new one. */
  isUnattended?: boolean;
  /** Does the boot of `--learn`, watching these unknown programs. It comes late, so that a mistake costs no boot. */
  learner?(programs: string[]): Promise<Learned>;
}

/** From the image and the user's selection to a plan for each kernel. It changes nothing. */
export async function decide(image: Image, options: DecideOptions, warn: Warn): Promise<Decision> {
  const active = new ActiveStore(image);
  const present = chooseKernels(image, undefined, active.folders.kernels);
  chooseKernels(image, options.kernel, present);
  const earlier = earlierSelection(image, options.reset ?? false);
  const stored = options.reset ? emptySelection() : earlier;
  const layout = mergeLayout(stored, options);
  const system = new System(image, layout);
  const fresh = await readObservations(system, options, mergeSelection(stored, options, []).observations, warn);
  const merged = withKernels(image, { ...mergeSelection(stored, options, fresh), ...layout }, stored, present, options);
  const chosen = kernelsToPrune(present, merged, options.kernel, warn);
  for (const kernel of chosen) requireEvidence(image, merged, active.of(kernel), options.trustsCounts ?? false);

  const catalogs: Catalog[] = [];
  for (const kernel of chosen) {
    // The added files are looked for while another process lists the modules.
    const lookMeanwhile = async (): Promise<unknown> => merged.infer && system.added();
    catalogs.push((await Promise.all([loadCatalog(image, kernel, warn), lookMeanwhile()]))[0]);
  }
  checkSelectors(options, earlier, catalogs);
  const builtInBeside = merged.generations
    .flat()
    .flatMap(({ version, builtin }) => (chosen.some((kernel) => kernel.version === version) ? [] : builtin));
  const assessed = await assessObservations(system, fresh, catalogs, new Set(builtInBeside));
  const selection: Selection = { ...merged, observations: mergeSelection(stored, options, assessed).observations };
  const unknown = new UnknownPrograms(image, selection);
  const devices: NamedDevice[] = [];
  const needs = new Map<Catalog, ExplainedNeed[]>();
  for (const catalog of catalogs) {
    const onDevice = (device: NamedDevice): void => void devices.push(device);
    const gather = (): ExplainedNeed[] =>
      allNeeds(selection, active.of(catalog), { system, catalog, warn, onUnknownProgram: unknown.add, onDevice });
    needs.set(catalog, await step(`reading the evidence for ${catalog.version}`, gather));
  }
  if (options.learner) {
    selection.learned = addLearned(selection.learned, await options.learner(unknown.paths()));
    for (const [catalog, own] of needs) own.push(...learnedNeeds(selection, catalog));
  }
  const untouched = present.filter((kernel) => !chosen.includes(kernel));
  const resolve = (): Promise<KernelOutcome[]> =>
    step("following dependencies", () => resolveKernels(image, needs, selection, untouched));
  let kernels = await resolve();
  if (options.isUnattended) for (const kernel of kernels) requireResolved(kernel);
  warnOfDoubts(selection.observations, assessed, warn);

  const askedOf = ({ catalog, closure, infos }: KernelOutcome): Asked => ({
    selection,
    references: active.of(catalog),
    needs: needs.get(catalog) ?? [],
    closure,
    infos,
  });
  const keepsMore = selection.infer && !options.trustsCounts;
  const guards: RootGuard[][] = [];
  for (const outcome of kernels) {
    const context = { system, catalog: outcome.catalog, warn };
    const own = await step("finding the way to the root", () =>
      guardRoots(context, outcome, askedOf(outcome), keepsMore),
    );
    needs.get(outcome.catalog)?.push(...own.flatMap((guard) => guard.needs));
    guards.push(own);
  }
  if (guards.flat().some((guard) => guard.needs.length > 0)) kernels = await resolve();
  for (const [index, kernel] of kernels.entries()) for (const guard of guards[index] ?? []) guard.report(kernel);
  for (const kernel of kernels) {
    const { catalog } = kernel;
    warnOfSurprises(kernel, selection, warn);
    warnOfNamedDevices(kernel, devices, warn);
    const asked = askedOf(kernel);
    kernel.machines = additionsOf(kernel, machinesOf(catalog, asked));
    for (const { message, fix } of findConflicts({ system, catalog, warn }, asked))
      warn("stopped-need", `${message}; ${fix}`);
  }

  return {
    system,
    selection: withAliases(selection, kernels),
    earlier,
    carried: carriedOver(merged, options, fresh),
    active,
    kernels,
    unknownPrograms: unknown.report(warn),
  };
}

/** `--reset` is also the way out of a damaged selection. */
function earlierSelection(image: Image, isReset: boolean): Selection {
  try {
    return readSelection(image);
  } catch (error) {
    if (isReset && error instanceof Refusal) return emptySelection();
    throw error;
  }
}

function kernelsToPrune(present: Kernel[], { spared }: Selection, only: string | undefined, warn: Warn): Kernel[] {
  if (only !== undefined) return present.filter(({ version }) => version === only);
  for (const version of spared)
    warn(
      "kernel-whole",
      `kernel ${version} stays whole, as an earlier --kernel left it out; prune it with --kernel ${version}`,
    );
  return present.filter(({ version }) => !spared.includes(version));
}

/** Notes the image's kernels in the selection: what they have built in, and which of them `--kernel` leaves out. */
function withKernels(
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
function withAliases(selection: Selection, kernels: readonly KernelOutcome[]): Selection {
  const aliases = new Map(Object.entries(selection.aliases));
  const answers = new Map(Object.entries(selection.answers).filter(([, names]) => names.length > 0));
  for (const { closure, infos } of kernels) {
    for (const [name, info] of infos) {
      const own = valuesOf(info, "alias");
      for (const { kind, parent, request } of closure.needed.get(name) ?? []) {
        if (parent !== undefined && ((kind !== "device" && kind !== "request") || request === undefined)) continue;
        if (request !== undefined) answers.set(request, sortedSet([...(answers.get(request) ?? []), name]));
        else if (own.length > 0 && !aliases.has(name)) aliases.set(name, sortedSet(own));
      }
    }
  }
  for (const kernel of kernels) for (const what of neverAnswered(kernel, selection)) answers.set(what, []);
  return { ...selection, aliases: sortedRecord(aliases), answers: sortedRecord(answers) };
}

/** The aliases that rules ask for and the whole kernel lacked. `check` must not go by what other kernels had. */
function neverAnswered({ catalog, closure }: KernelOutcome, { answers }: Selection): string[] {
  const asked = closure.unmet.flatMap(({ what, reason: { kind } }) =>
    (kind === "rule" || kind === "request") && /[-:]/.test(what) ? what : [],
  );
  const isWhole = asked.length > 0 && [...catalog.shipped.keys()].every((name) => hasModule(catalog, name));
  return asked.filter((what) => isWhole || (Object.hasOwn(answers, what) && answers[what]?.length === 0));
}

function sortedRecord(entries: Map<string, string[]>): Record<string, string[]> {
  return Object.fromEntries([...entries].sort(([a], [b]) => byText(a, b)));
}
