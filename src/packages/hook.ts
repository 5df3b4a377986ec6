import { realpathSync, statSync } from "node:fs";
import type { Image } from "../image/image.ts";
import { readAsset } from "../support/assets.ts";
import type { Warn } from "../support/warnings.ts";
import { ADMIN_FOLDER } from "./status.ts";

const DPKG_HOOK = "/etc/dpkg/dpkg.cfg.d/kmodtrim";

/** Whether a dpkg that works on this very root is running us, from a maintainer script. */
export function isUnderDpkg(root: string): boolean {
  if (!process.env.DPKG_MAINTSCRIPT_PACKAGE || !statSync(root, { throwIfNoEntry: false })) return false;
  return realpathSync(root) === realpathSync(process.env.DPKG_ROOT || "/");
}

/** dpkg undoes an edit of its status made from a maintainer script, but not one from its post-invoke hook. */
export function installDpkgHook(image: Image): void {
  if (!image.lstat(DPKG_HOOK)) image.write(DPKG_HOOK, readAsset("templates/dpkg/dpkg.cfg"));
}

/** dpkg reads its hooks when it starts, which is also when it truncates its lock file. */
function hookWillFire(image: Image): boolean {
  const hook = statSync(DPKG_HOOK, { throwIfNoEntry: false });
  const lock = statSync(image.hostFile(`${ADMIN_FOLDER}/lock`) ?? "", { throwIfNoEntry: false });
  return hook !== undefined && lock !== undefined && hook.ctimeMs <= lock.mtimeMs;
}

/** Has dpkg run the queue when it ends. Warns if this run of dpkg won't. */
export function finishAfterDpkg(image: Image, warn: Warn): void {
  // dpkg reads its configuration from the host, even with --root.
  const isOwnRoot = !process.env.DPKG_ROOT || realpathSync(process.env.DPKG_ROOT) === "/";
  const willFire = hookWillFire(image);
  if (isOwnRoot) installDpkgHook(image);
  if (willFire) return;
  const command = isOwnRoot ? "kmodtrim finish" : `kmodtrim finish --root ${process.env.DPKG_ROOT}`;
  warn(
    "queued",
    `the prune is queued, but this run of dpkg started without kmodtrim's hook; when it has ended, run: ${command}`,
  );
}
