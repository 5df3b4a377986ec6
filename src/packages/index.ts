import type { Image } from "../image/image.ts";
import { baseName } from "../support/file-names.ts";
import type { Warn } from "../support/warnings.ts";
import { ADMIN_FOLDER } from "./dpkg/status.ts";

/** Where the other package managers keep their lists of files. */
const DATABASES: [manager: string, ...folders: string[]][] = [
  ["opkg", "/var/lib/opkg", "/usr/lib/opkg"],
  ["rpm", "/usr/lib/sysimage/rpm", "/var/lib/rpm", "/usr/share/rpm"],
  ["apk", "/lib/apk/db", "/usr/lib/apk/db"],
  ["pacman", "/var/lib/pacman/local"],
];
const RECORDS = /^(?:status|info|installed|Packages(?:\.db)?|rpmdb\.sqlite|ALPM_DB_VERSION)$/;

/** Warns of the lists of files that a change to the modules leaves stale: only dpkg's are kept right, and only in the image. */
export function warnOfStaleLists(image: Image, warn: Warn): void {
  if (image.format.isInitramfs) return;
  const outcome = "so verifying the kernel's package will fail, and reinstalling or upgrading it undoes the change";
  for (const [manager, ...folders] of DATABASES) {
    const folder = folders.find((each) => image.list(each).some((name) => RECORDS.test(name)));
    if (folder === undefined) continue;
    warn("foreign-packages", `${image.describe(folder)}: ${manager}'s lists of files are not updated, ${outcome}`);
  }
  const hasDpkg = image.stat("/usr/bin/dpkg") && baseName(image.realPath("/usr/bin/dpkg")) !== "busybox";
  if (!hasDpkg || image.stat(`${ADMIN_FOLDER}/status`)) return;
  warn(
    "foreign-packages",
    `${image.name} has dpkg but not its database, ${ADMIN_FOLDER}, so its lists of files are not updated; ` +
      "if /var is another partition, mount it in place and prune the folder",
  );
}
