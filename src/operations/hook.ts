import { withImage } from "../image/open.ts";
import { installDpkgHook, isUnderDpkg } from "../packages/hook.ts";
import { enqueue } from "../selection/queue.ts";
import { readAsset } from "../support/assets.ts";
import type { Warn } from "../support/warnings.ts";
import type { PruneResult } from "../types.ts";
import { pruneNewKernel } from "./finish.ts";

/** run-parts goes by name, so this comes after the initramfs and the boot loader. */
export const KERNEL_HOOK = "/etc/kernel/postinst.d/zzz-kmodtrim";

export function setKernelHook(root: string, isEnabled: boolean, warn: Warn): Promise<void> {
  return withImage(root, { write: true, warn }, async (image) => {
    if (isEnabled) {
      installDpkgHook(image);
      image.write(KERNEL_HOOK, readAsset("templates/dpkg/kernel-postinst.sh"), 0o755);
    } else image.remove(KERNEL_HOOK);
    await image.commit();
  });
}

/** Prunes a kernel that was just installed: after dpkg if that installed it, and now otherwise. */
export async function runKernelHook(root: string, kernel: string, warn: Warn): Promise<PruneResult | undefined> {
  if (!isUnderDpkg(root)) return pruneNewKernel(root, kernel, warn);
  await withImage(root, { write: true, warn }, (image) => {
    enqueue(image, { kind: "upgrade", kernel }, warn);
    return image.commit();
  });
  return undefined;
}
