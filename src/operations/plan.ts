import { writeFileSync } from "node:fs";
import { type Image, partOf } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { type DecideOptions, type Decision, decide } from "../plan/decide.ts";
import { flatten } from "../plan/flatten.ts";
import { hardLinked } from "../plan/hard-links.ts";
import { deferredFlags, warnOfMode } from "../plan/mode.ts";
import type { Extras, PlanResult } from "../plan/result.ts";
import { FILE_FORMATS, type Format } from "../report/formats/index.ts";
import { publicPlan } from "../report/formats/json.ts";
import { whyLines } from "../report/formats/why.ts";
import { readKeptList } from "../selection/kept-list.ts";
import type { Learned } from "../selection/learned.ts";
import { factsOf } from "../selection/observation.ts";
import { completeOptions, protectInputs, refuseSharedInput } from "../selection/options.ts";
import { type CompleteOptions, type PlanOptions, PRUNE_SETTINGS } from "../selection/settings.ts";
import { prunesFirmware, softMode } from "../selection/stored.ts";
import { UsageError } from "../support/errors.ts";
import type { DeviceTreePlan, FirmwarePlan, Plan } from "../support/results.ts";
import { step } from "../support/trace.ts";
import { type HeldWarnings, type Warn, type Warnings, withHeldWarnings } from "../support/warnings.ts";
import { widenToRoot } from "./enclosing-root.ts";
import type { Lock } from "./lock.ts";

export interface PruneDecision extends Decision {
  firmware?: FirmwarePlan;
  deviceTrees?: DeviceTreePlan;
}

/** The options with the boot that `--learn` asks for, which is done once at most. */
export function withLearner<Options extends CompleteOptions>(
  image: Image,
  options: Options,
  warn: Warn,
): Options & DecideOptions {
  if (!options.learn) return options;
  let learned: Promise<Learned> | undefined;
  const learner = (programs: string[]): Promise<Learned> =>
    (learned ??= import("./learn.ts").then(({ learn }) => learn(image, options, programs, warn)));
  return { ...options, learner };
}

/** The modules that stay, and then the firmware that those leave in use. It changes nothing. */
export async function decidePrune(
  image: Image,
  options: DecideOptions,
  { warn, accept }: HeldWarnings,
): Promise<PruneDecision> {
  // Starting the selection anew must not turn a block into a deletion.
  const mode =
    options.mode ?? (options.reset && !options.turnedOff?.includes("mode") ? readKeptList(image)?.mode : undefined);
  const decision: PruneDecision = await decide(image, { ...options, mode }, warn);
  accept(decision.selection.accept);
  warnOfMode(decision, warn);
  if (decision.selection.deviceTrees) {
    const { planTrees } = await import("../trees/plan.ts");
    decision.deviceTrees = await step("choosing device trees", () => planTrees(image, decision, warn));
  }
  if (!prunesFirmware(decision.selection)) {
    if (options.keepFirmware?.length) (await import("../firmware/plan.ts")).checkIdleGlobs(image, decision, warn);
    return decision;
  }
  const { planFirmware } = await import("../firmware/plan.ts");
  return { ...decision, firmware: await step("choosing firmware", () => planFirmware(image, decision, warn)) };
}

/** The lists of warnings are shared, so the result also has those that a commit gives later. */
function resultOf(
  { system, kernels, firmware, deviceTrees, selection, unknownPrograms, carried }: PruneDecision,
  { warnings, warningCodes }: Warnings,
  extras: Extras,
): PlanResult {
  const boards = selection.observations.flatMap((each) =>
    factsOf(each, "named").map((from) => ({ name: each.from, from })),
  );
  const original = system.image.original();
  const withInodes = (files: FirmwarePlan["remove"] = [], folder = "") =>
    files.map(({ path, bytes }) => ({ bytes, inode: original.lstat(folder + path)?.inode }));
  const linked = hardLinked([
    ...kernels.map(({ catalog, removed }) => ({ of: catalog.version, files: removed })),
    { of: "firmware", files: withInodes(firmware?.remove, "/lib/firmware/") },
    { of: "device trees", files: withInodes(deviceTrees?.remove) },
  ]);
  const mode = softMode(selection);
  const deferred = mode ? deferredFlags(selection) : [];
  return {
    image: system.image.name,
    kernels: flatten(kernels, extras),
    ...(mode && { mode }),
    ...(deferred.length > 0 && { deferred }),
    ...(firmware && !mode && { firmware }),
    ...(deviceTrees && !mode && { deviceTrees }),
    ...(mode && { heldBack: { ...(firmware && { firmware }), ...(deviceTrees && { deviceTrees }) } }),
    ...(linked.length > 0 && !mode && { hardLinked: linked }),
    ...(boards.length > 0 && { boards }),
    unknownPrograms,
    ...(carried.length > 0 && { stored: carried }),
    warnings,
    warningCodes,
  };
}

export function planOf(decision: PruneDecision, warnings: Warnings): Plan {
  return publicPlan(resultOf(decision, warnings, { lost: true }));
}

/** The lock that the options name. With `hasSomeKernels`, the run may rightly lack some of its kernels. */
export async function lockOf(
  { lock, locked = false, kernel }: CompleteOptions,
  hasSomeKernels = kernel !== undefined,
): Promise<Lock | undefined> {
  if (lock) return (await import("./lock.ts")).openLock(lock, locked, hasSomeKernels);
  if (locked) throw new UsageError("--locked compares with a lock, and none is named", "give --lock FILE too");
  if (lock === "") throw new UsageError("--lock is empty", "name a file, or leave it out");
  return undefined;
}

/** Gives `use` the result before `--strict` may refuse it, so that a failed run still shows its plan. */
export async function withPlan<T>(
  path: string,
  asked: PlanOptions,
  extras: Extras,
  use: (result: PlanResult) => T,
  onWarning?: Warn,
): Promise<T> {
  const [source, given] = widenToRoot(path, asked);
  refuseSharedInput(source, given);
  const options = await completeOptions(given);
  protectInputs(source, PRUNE_SETTINGS, options);
  // A question about one module leaves the config file's lock alone.
  const lock = extras.asked === undefined ? await lockOf(options) : undefined;
  return withHeldWarnings(onWarning, (held) =>
    withImage(source, { ...partOf(options), warn: held.warn }, async (image) => {
      const decision = await decidePrune(image, withLearner(image, options, held.warn), held);
      const result = await reported(decision, held, options, extras);
      lock?.check(result, decision);
      const used = use(result);
      if (options.strict) held.forbid();
      await lock?.write(result);
      return used;
    }),
  );
}

export function planImage(source: string, options: PlanOptions, onWarning?: Warn): Promise<Plan> {
  return withPlan(source, options, { lost: true }, publicPlan, onWarning);
}

export function explainModule(source: string, selector: string, options: PlanOptions, warn: Warn): Promise<string[]> {
  return withPlan(source, options, { asked: selector }, whyLines, warn);
}

/** A decision's result, once the reports that the options name are written. */
export async function reported(
  decision: PruneDecision,
  warnings: Warnings,
  options: Partial<Record<keyof typeof FILE_FORMATS, string>>,
  extras: Extras,
): Promise<PlanResult> {
  const files = Object.entries<Format>(FILE_FORMATS).flatMap(([setting, format]) => {
    const path = options[setting as keyof typeof FILE_FORMATS];
    return path === undefined ? [] : [{ ...format, path }];
  });
  const result = resultOf(decision, warnings, Object.assign({}, extras, ...files.map((file) => file.extras)));
  const view = { width: Number.POSITIVE_INFINITY, hasColour: false, isVerbose: false };
  for (const { load, path } of files) writeFileSync(path, (await load()).render(result, view));
  return result;
}
