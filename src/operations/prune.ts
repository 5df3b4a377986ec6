import { putBack } from "../debian/aside.ts";
import { isUnderDpkg } from "../debian/hook.ts";
import { enqueue, jobOf } from "../debian/queue.ts";
import { checkUnregister } from "../debian/unregister.ts";
import { upgradeSpace } from "../debian/upgrade-space.ts";
import { type Image, partOf } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { unprunedInitramfs } from "../initramfs/leftovers.ts";
import { emptiedPackages } from "../packages/emptied.ts";
import type { DecideOptions } from "../plan/decide.ts";
import { publicPlan } from "../report/formats/json.ts";
import { completeOptions, protectInputs, refuseSharedInput } from "../selection/options.ts";
import { type CompleteOptions, PRUNE_SETTINGS, type PruneOptions } from "../selection/settings.ts";
import { softMode, writeSelection } from "../selection/stored.ts";
import type { PruneResult } from "../support/results.ts";
import { sourceDateEpoch } from "../support/time.ts";
import { type HeldWarnings, type Warn, withHeldWarnings } from "../support/warnings.ts";
import { applyDecision } from "./apply.ts";
import { widenToRoot } from "./enclosing-root.ts";
import { refreshRunningWatch } from "./loading.ts";
import type { Lock } from "./lock.ts";
import { withPackagedImage } from "./packaged-image.ts";
import { decidePrune, lockOf, reported, withLearner } from "./plan.ts";

/** What our own callers may ask for, beyond a user's options. */
type Manner = Pick<DecideOptions, "trustsCounts" | "isUnattended"> & {
  /** Set where nobody reads the result's `lost`, which takes time to work out. */
  skipsLost?: boolean;
};
type PruneRequest = CompleteOptions & Manner & { lockFile?: Lock };

export async function pruneImage(path: string, asked: PruneOptions & Manner, onWarning?: Warn): Promise<PruneResult> {
  const [source, given] = widenToRoot(path, asked);
  refuseSharedInput(source, given);
  const request = {
    trustsCounts: given.trustsCounts,
    isUnattended: given.isUnattended,
    skipsLost: given.skipsLost,
    ...(await completeOptions(given)),
  };
  protectInputs(source, PRUNE_SETTINGS, request);
  sourceDateEpoch();
  const lockFile = await lockOf(request);
  return withHeldWarnings(onWarning, (held) => openAndPrune(source, { ...request, lockFile }, held));
}

async function openAndPrune(source: string, request: PruneRequest, held: HeldWarnings): Promise<PruneResult> {
  const shrink = request.shrink === true ? "" : request.shrink === false ? undefined : request.shrink;
  const opening = { ...partOf(request), output: request.output, shrink, bmap: request.bmap, warn: held.warn };
  if (request.dryRun)
    return withImage(source, { ...opening, write: true, isDryRun: true }, (image) => pruneOpened(image, request, held));
  if (!isUnderDpkg(source)) return withPackagedImage(source, opening, (image) => pruneOpened(image, request, held));
  await putBack(source, held.warn);
  return withImage(source, { ...opening, write: true }, (image) => queuePrune(image, request, held));
}

/** Prunes an image that is open and locked. */
async function pruneOpened(image: Image, request: PruneRequest, held: HeldWarnings): Promise<PruneResult> {
  const { warn } = held;
  // emlog goes in first, so that the plan knows it and its static entry. A learning boot needs it indexed.
  const emlog = request.emlog === true ? {} : request.emlog;
  const installed = emlog
    ? await (await import("../emlog/install.ts")).installEmlog(
        image,
        { ...emlog, kernel: request.kernel, willPrune: !request.learn },
        warn,
      )
    : [];
  const decision = await decidePrune(image, withLearner(image, request, warn), held);
  const { initramfs } = decision.selection;
  const deletes = !softMode(decision.selection);
  const emptied = deletes ? emptiedPackages(image, decision.system.packages(), decision.kernels) : [];
  const [applied, unpruned] = await Promise.all([
    applyDecision(image, decision, { ...request, initramfs }, warn),
    initramfs || !deletes ? [] : unprunedInitramfs(decision.system, decision.kernels),
  ]);
  const changes = [...installed, ...applied];
  const room = deletes ? upgradeSpace(decision.system, decision.kernels, decision.selection) : {};
  const result = await reported(decision, held, request, { lost: !request.skipsLost });
  request.lockFile?.check(result, decision);
  const plan = {
    ...publicPlan(result),
    ...room,
    ...(unpruned.length > 0 && { unprunedInitramfs: unpruned }),
    ...(emptied.length > 0 && { emptiedPackages: emptied }),
  };
  if (request.strict) held.forbid();

  const { writes, removals } = image.changes();
  const notes = await image.commit({
    onShrunk: async (shrunk) =>
      (await import("./shrink-advice/advice.ts")).adviseOnShrunk(decision.system, shrunk, room, warn),
  });
  if (!request.dryRun) await refreshRunningWatch(image, warn, request.live);
  await request.lockFile?.write(result);
  const outcome = writes.length + removals.length + notes.length > 0 ? "pruned" : "unchanged";
  return { ...plan, outcome: request.dryRun ? "dry-run" : outcome, changes: [...changes, ...notes] };
}

/** The selection is checked and stored now, while a mistake can still fail the maintainer script that made it. */
async function queuePrune(image: Image, request: PruneRequest, held: HeldWarnings): Promise<PruneResult> {
  const { warn } = held;
  const decision = await decidePrune(image, withLearner(image, request, warn), held);
  const result = await reported(decision, held, request, { lost: true });
  request.lockFile?.check(result, decision);
  const { unregister, force, emlog } = request;
  if (unregister !== undefined && !decision.selection.unregistered.includes(unregister)) {
    checkUnregister(image, unregister, force ?? false);
  }
  if (typeof emlog === "object" && emlog.log) (await import("../emlog/logs.ts")).parseLogOptions(emlog.log);
  writeSelection(image, decision.selection);
  decision.active.save();
  enqueue(image, jobOf(request.trustsCounts ? "limopack" : "prune", request), warn);
  if (request.strict) held.forbid();
  await image.commit();
  await request.lockFile?.write(result);
  return { ...publicPlan(result), outcome: "queued", changes: [] };
}
