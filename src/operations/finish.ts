import { realpathSync } from "node:fs";
import { putBack, setAside } from "../debian/aside.ts";
import { finishCommand, isUnderDpkg, migrateKernelHook } from "../debian/hook.ts";
import { enqueue, isSameJob, type Job, readQueue, unsettledPackages, writeQueue } from "../debian/queue.ts";
import { hasEmlog, installEmlog } from "../emlog/install.ts";
import type { Image } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { reindex } from "../modules/depmod.ts";
import { moduleFolders } from "../modules/kernels.ts";
import { readRepacked } from "../modules/repacked.ts";
import { decide } from "../plan/decide.ts";
import { softMode } from "../selection/stored.ts";
import { describeError, Refusal } from "../support/errors.ts";
import type { PruneResult } from "../support/results.ts";
import { findTool, runTool, type Tool, ToolFailure } from "../support/tools.ts";
import type { Warn } from "../support/warnings.ts";
import { withPackagedImage } from "./packaged-image.ts";
import { pruneImage } from "./prune.ts";

interface FinishOptions {
  /** dpkg's hook runs after every dpkg call, so there it is no failure when the time has not yet come. */
  fromHook: boolean;
  warn: Warn;
  report(result: PruneResult): void;
}

/**
 * Runs the prunes that waited for dpkg, and gives how many there were. A job leaves the queue even when it fails,
 * unless it only has to wait longer.
 */
export async function finishQueue(root: string, { fromHook, warn, report }: FinishOptions): Promise<number> {
  const { jobs, unsettled } = await withImage(root, { warn }, async (image) => ({
    jobs: readQueue(image),
    unsettled: unsettledPackages(image),
  }));
  if (jobs.length > 0 && isUnderDpkg(root)) {
    warn(
      "queued",
      "the prune stays queued: DPKG_MAINTSCRIPT_PACKAGE is set, and dpkg would undo it from a maintainer script; " +
        `unless dpkg's hook finishes it, run this when dpkg has ended: ${finishCommand(root)}`,
    );
    return jobs.length;
  }
  if (jobs.length > 0 && unsettled.length > 0) {
    if (fromHook) return 0;
    throw new Refusal(
      "busy",
      `dpkg has not finished with ${unsettled.join(", ")}`,
      "run dpkg --configure -a, then this again",
    );
  }
  const failures: string[] = [];
  for (const job of jobs) {
    try {
      const result =
        job.kind === "upgrade"
          ? await pruneNewKernel(root, job.kernel, warn, { isQueued: true })
          : await pruneImage(root, { ...job, trustsCounts: job.kind === "limopack" }, warn);
      if (result) report(result);
    } catch (error) {
      if (isBusy(error)) throw error;
      failures.push(describeError(error));
    }
    await dequeue(root, job, warn);
  }
  if (failures.length > 0)
    throw new Refusal(
      "queued-prune-failed",
      `a queued prune failed, and must be run again by hand: ${failures.join("; ")}`,
    );
  return jobs.length;
}

function isBusy(error: unknown): boolean {
  return error instanceof Refusal && error.code === "busy";
}

function dequeue(root: string, job: Job, warn: Warn): Promise<void> {
  return withImage(root, { write: true, warn }, async (image) => {
    const others = readQueue(image).filter((queued) => !isSameJob(queued, job));
    writeQueue(image, others);
    await image.commit();
  });
}

/** The kernel hook's work. Whatever goes wrong, the kernel keeps its modules and the upgrade goes on. */
export async function pruneNewKernel(
  root: string,
  kernel: string | undefined,
  warn: Warn,
  { isQueued = false } = {},
): Promise<PruneResult | undefined> {
  try {
    const isInstalled = await withPackagedImage(root, { warn }, async (image) => {
      const installed = moduleFolders(image).kernels.find(({ version }) => version === kernel);
      if (!installed) return false;
      if (hasEmlog(image) && !readRepacked(image, installed).keep.includes("emlog"))
        await rebuildEmlog(image, kernel, warn);
      return true;
    });
    return isInstalled ? await pruneImage(root, { kernel, isUnattended: true }, warn) : undefined;
  } catch (error) {
    if (isQueued && isBusy(error)) throw error;
    warn("kernel-whole", `kernel ${kernel} keeps all its modules: ${describeError(error)}`);
    return undefined;
  }
}

async function rebuildEmlog(image: Image, kernel: string | undefined, warn: Warn): Promise<void> {
  try {
    await installEmlog(image, { kernel }, warn);
    await image.commit();
  } catch (error) {
    warn("emlog-missing", `emlog is missing from kernel ${kernel}: ${describeError(error)}; then run kmodtrim emlog /`);
  }
}

const UPDATE_INITRAMFS: Tool = { command: "update-initramfs", package: "initramfs-tools" };

/** Prunes a kernel that was just installed: after dpkg if that installed it, and now otherwise. */
export async function runKernelHook(root: string, kernel: string, warn: Warn): Promise<PruneResult | undefined> {
  if (!isUnderDpkg(root)) return pruneNewKernel(root, kernel, warn);
  const isTooLate = await withImage(root, { write: true, warn }, async (image) => {
    const wasLate = migrateKernelHook(image);
    enqueue(image, { kind: "upgrade", kernel }, warn);
    await image.commit();
    return wasLate && image.stat(`/boot/initrd.img-${kernel}`) !== undefined;
  });
  try {
    await hideFromInitramfs(root, kernel, warn);
    // An earlier release's hook has called us, so the initramfs was built from every module.
    if (isTooLate && realpathSync(root) === "/" && findTool(UPDATE_INITRAMFS))
      await runTool(UPDATE_INITRAMFS, ["-u", "-k", kernel]);
  } catch (error) {
    // The queued prune will meet the same refusal, and report it.
    if (!(error instanceof Refusal) || error instanceof ToolFailure)
      warn("initramfs-not-pruned", `the initramfs of kernel ${kernel} may have every module: ${describeError(error)}`);
  }
  return undefined;
}

/** Leaves in sight only the modules that the queued prune would keep as things stand. Its warnings can wait for it. */
async function hideFromInitramfs(root: string, kernel: string, warn: Warn): Promise<void> {
  await putBack(root, warn);
  await withImage(root, { write: true, warn }, async (image) => {
    const { kernels, selection } = await decide(image, { kernel, isUnattended: true }, () => {});
    if (softMode(selection)) return;
    const shrinking = kernels.filter(({ removed }) => removed.length > 0);
    for (const { catalog, kept } of shrinking) await reindex(image, catalog, kept);
    await image.commit();
    for (const { catalog, removed } of shrinking) setAside(image, catalog, removed);
  });
}
