import { realpathSync } from "node:fs";
import { putBack, setAside } from "../debian/aside.ts";
import { isUnderDpkg, migrateKernelHook } from "../debian/hook.ts";
import { enqueue } from "../debian/queue.ts";
import { withImage } from "../image/open.ts";
import { reindex } from "../modules/depmod.ts";
import { decide } from "../plan/decide.ts";
import { describeError, Refusal } from "../support/errors.ts";
import type { PruneResult } from "../support/results.ts";
import { findTool, runTool, type Tool, ToolFailure } from "../support/tools.ts";
import type { Warn } from "../support/warnings.ts";
import { pruneNewKernel } from "./finish.ts";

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
    const { kernels } = await decide(image, { kernel, isUnattended: true }, () => {});
    const shrinking = kernels.filter(({ removed }) => removed.length > 0);
    for (const { catalog, kept } of shrinking) await reindex(image, catalog, kept);
    await image.commit();
    for (const { catalog, removed } of shrinking) setAside(image, catalog, removed);
  });
}
