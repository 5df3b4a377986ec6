import { realpathSync, statSync } from "node:fs";
import type { Image } from "../image/image.ts";
import { ADMIN_FOLDER } from "../packages/dpkg/status.ts";
import { readAsset } from "../support/assets.ts";
import { shellWord } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";

export { FILTER_FILE } from "../packages/dpkg/path-exclude.ts";

const DPKG_HOOK = "/etc/dpkg/dpkg.cfg.d/kmodtrim";

/** run-parts goes by name, so this comes after dkms, and before dracut and initramfs-tools. */
export const KERNEL_HOOK = "/etc/kernel/postinst.d/do-kmodtrim";
/** Where earlier releases put it, which was after the initramfs had been built. */
const LATE_KERNEL_HOOK = "/etc/kernel/postinst.d/zzz-kmodtrim";

/** Whether a dpkg that works on this very root is running us, from a maintainer script. */
export function isUnderDpkg(root: string): boolean {
  if (!process.env.DPKG_MAINTSCRIPT_PACKAGE || !statSync(root, { throwIfNoEntry: false })) return false;
  return realpathSync(root) === realpathSync(process.env.DPKG_ROOT || "/");
}

export function hasKernelHook(image: Image): boolean {
  return [KERNEL_HOOK, LATE_KERNEL_HOOK].some((path) => image.stat(path));
}

export function installKernelHook(image: Image): void {
  installDpkgHook(image);
  image.write(KERNEL_HOOK, readAsset("templates/dpkg/kernel-postinst.sh"), 0o755);
  image.remove(LATE_KERNEL_HOOK);
}

export function removeKernelHook(image: Image): void {
  image.remove(KERNEL_HOOK);
  image.remove(LATE_KERNEL_HOOK);
}

/** Gives an earlier release's hook its present name, with whatever its owner has changed in it. Says if there was one. */
export function migrateKernelHook(image: Image): boolean {
  const script = image.read(LATE_KERNEL_HOOK);
  if (!script) return false;
  if (!image.lstat(KERNEL_HOOK)) image.write(KERNEL_HOOK, script, image.stat(LATE_KERNEL_HOOK)?.mode);
  image.remove(LATE_KERNEL_HOOK);
  return true;
}

/** dpkg undoes an edit of its status made from a maintainer script, but not one from its post-invoke hook. */
function installDpkgHook(image: Image): void {
  if (!image.lstat(DPKG_HOOK)) image.write(DPKG_HOOK, readAsset("templates/dpkg/dpkg.cfg"));
}

/** Why no dpkg will run the queue at the end of this run, if so. */
function whyHookWontFire(image: Image): string | undefined {
  if (process.env.DEBCONF_RECONFIGURE) return "dpkg-reconfigure runs none of dpkg's hooks";
  // dpkg reads its hooks when it starts, which is also when it truncates its lock file.
  const hook = statSync(DPKG_HOOK, { throwIfNoEntry: false });
  const lock = statSync(image.hostFile(`${ADMIN_FOLDER}/lock`) ?? "", { throwIfNoEntry: false });
  return hook && lock && hook.ctimeMs <= lock.mtimeMs ? undefined : "this run of dpkg started without kmodtrim's hook";
}

/** Has dpkg run the queue when it ends. Warns if this run of dpkg won't. */
export function finishAfterDpkg(image: Image, warn: Warn): void {
  // dpkg reads its configuration from the host, even with --root.
  const root = process.env.DPKG_ROOT || "/";
  const cause = whyHookWontFire(image);
  if (realpathSync(root) === "/") installDpkgHook(image);
  if (cause === undefined) return;
  warn("queued", `the prune is queued, but ${cause}; when it has ended, run: ${finishCommand(root)}`);
}

export function finishCommand(root: string): string {
  if (realpathSync(root) === "/") return "kmodtrim finish";
  return `kmodtrim finish --root ${shellWord(root.replace(/^-/, "./-"))}`;
}
