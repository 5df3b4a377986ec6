import { ActiveStore } from "../active/store.ts";
import type { Image } from "../image/image.ts";
import { type Catalog, loadCatalog } from "../modules/catalog.ts";
import { readModules } from "../modules/contents.ts";
import { Elf } from "../modules/elf.ts";
import { chooseKernels, type Kernel } from "../modules/kernels.ts";
import { type Modinfo, readModinfo } from "../modules/modinfo.ts";
import { allNeeds } from "../needs/all.ts";
import { linkNeeds } from "../needs/links.ts";
import type { Need } from "../needs/need.ts";
import { readObservations } from "../needs/observations.ts";
import { computeClosure } from "../plan/closure.ts";
import { type KernelOutcome, outcomeOf, publicPlan, warningsOf } from "../plan/outcome.ts";
import { checkSelectors, requireEvidence, requireResolved } from "../selection/checks.ts";
import { withAliases, withKernels } from "../selection/history.ts";
import { mergeSelection } from "../selection/merge.ts";
import { completeOptions } from "../selection/options.ts";
import { emptySelection, readSelection, type Selection } from "../selection/stored.ts";
import { Refusal, type Warn } from "../support/errors.ts";
import type { FirmwarePlan, Plan, SelectionOptions } from "../types.ts";

/** What a prune of an image would do. */
export interface Decision {
  /** The stored selection with the new one added. */
  selection: Selection;
  /** What was stored before, even with `--reset`. Its names were checked when they were new. */
  earlier: Selection;
  active: ActiveStore;
  kernels: KernelOutcome[];
  firmware?: FirmwarePlan;
}

export interface DecideOptions extends SelectionOptions {
  /** limopack takes a counted entry of modules.active for evidence too. */
  trustsCounts?: boolean;
  /** With nobody to read a warning, a stored `keep` that the kernel can't answer is refused like a new one. */
  isUnattended?: boolean;
}

/** From the image and the user's selection to a plan for each kernel. It changes nothing. */
export async function decide(image: Image, given: DecideOptions, warn: Warn): Promise<Decision> {
  const options = await completeOptions(given);
  const active = new ActiveStore(image);
  const present = chooseKernels(image, undefined, active.folders.kernels);
  chooseKernels(image, options.kernel, present);
  const earlier = earlierSelection(image, options.reset ?? false);
  const stored = options.reset ? emptySelection() : earlier;
  const merged = mergeSelection(stored, options, await readObservations(image, options, warn));
  const selection = withKernels(image, merged, stored, present, options);
  const chosen = kernelsToPrune(present, selection, options.kernel, warn);
  for (const kernel of chosen) requireEvidence(image, selection, active.of(kernel), given.trustsCounts ?? false);

  const catalogs: Catalog[] = [];
  for (const kernel of chosen) catalogs.push(await loadCatalog(image, kernel, warn));
  checkSelectors(options, earlier, catalogs);
  const needs = new Map(
    catalogs.map((catalog) => [catalog, allNeeds(selection, active.of(catalog), { image, catalog, warn })]),
  );
  const kernels = await resolveKernels(
    image,
    needs,
    selection.drop,
    present.filter((kernel) => !chosen.includes(kernel)),
  );
  if (given.isUnattended) for (const kernel of kernels) requireResolved(kernel);
  // An initramfs never had more than a part of the modules that its modules.order lists.
  const expectsAll = image.format !== "initramfs";
  for (const kernel of kernels) for (const warning of warningsOf(kernel, expectsAll)) warn(warning);

  const decision = { selection: withAliases(selection, kernels), earlier, active, kernels };
  const { planFirmware } =
    selection.firmware || selection.dropFirmware.length > 0 ? await import("../firmware/plan.ts") : {};
  return { ...decision, firmware: await planFirmware?.(image, decision, warn) };
}

export function planOf({ kernels, firmware }: Decision, warnings: string[]): Plan {
  return { schema: 1, kernels: kernels.map(publicPlan), ...(firmware && { firmware }), warnings };
}

/** `--reset` is also the way out of a damaged selection. */
function earlierSelection(image: Image, isReset: boolean): Selection {
  try {
    return readSelection(image) ?? emptySelection();
  } catch (error) {
    if (isReset && error instanceof Refusal) return emptySelection();
    throw error;
  }
}

function kernelsToPrune(present: Kernel[], { spared }: Selection, only: string | undefined, warn: Warn): Kernel[] {
  if (only !== undefined) return present.filter(({ version }) => version === only);
  for (const version of spared)
    warn(`kernel ${version} stays whole, as an earlier --kernel left it out; prune it with --kernel ${version}`);
  return present.filter(({ version }) => !spared.includes(version));
}

async function resolveKernels(
  image: Image,
  needs: Map<Catalog, Need[]>,
  drops: string[],
  untouched: Kernel[],
): Promise<KernelOutcome[]> {
  for (;;) {
    const outcomes: KernelOutcome[] = [];
    for (const [catalog, own] of needs) outcomes.push(await resolveKernel(image, catalog, own, drops));
    const shared = linkNeeds(image, outcomes, untouched);
    if (shared.length === 0) return outcomes;
    for (const [catalog, need] of shared) needs.get(catalog)?.push(need);
  }
}

/** The closure, widened by what its modules themselves declare: an index may lack their weakdeps, or be older than they are. */
export async function resolveKernel(
  image: Image,
  catalog: Catalog,
  needs: readonly Need[],
  drops: readonly string[] = [],
): Promise<KernelOutcome> {
  const infos = new Map<string, Modinfo>();
  for (;;) {
    const closure = computeClosure(catalog, needs, drops, infos);
    const unread = [...closure.needed.keys()].flatMap((name) =>
      infos.has(name) ? [] : (catalog.modules.get(name) ?? []),
    );
    if (unread.length === 0) return outcomeOf(catalog, closure, infos);
    const names = new Map(unread.map(({ file, name }) => [file, name]));
    await readModules(image, [...names.keys()], (file, bytes) => {
      infos.set(names.get(file) as string, readModinfo(new Elf(bytes, image.describe(file))));
    });
  }
}
