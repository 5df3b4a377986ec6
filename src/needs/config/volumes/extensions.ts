import { sourceText } from "../../reason.ts";
import { guessed, may } from "../../requests.ts";
import { LOOP } from "../filesystems.ts";
import type { Call } from "../shell/call.ts";
import type { Survey } from "../survey.ts";
import { VERITY } from "./encrypted.ts";

/** What systemd may need to mount an image file, whose filesystem only the file tells. */
export const DISK_IMAGE = guessed([...LOOP, ...may("fs-squashfs", "fs-erofs", "fs-ext4", "fs-overlay"), ...VERITY]);

const FOLDERS = {
  sysext: ["/etc/extensions", "/var/lib/extensions", "/usr/local/lib/extensions", "/usr/lib/extensions"],
  confext: ["/var/lib/confexts", "/usr/local/lib/confexts", "/usr/lib/confexts"],
};

/** The images and folders that systemd lays over /usr or /etc. */
export function readExtensions(survey: Survey, { name }: Call): void {
  const folders = FOLDERS[name === "systemd-sysext" ? "sysext" : "confext"];
  for (const from of folders.flatMap((folder) => survey.entries(`${folder}/*`))) {
    const reason = { kind: "extension", from };
    survey.add(reason, /\.raw(\.v)?$/.test(from) ? DISK_IMAGE : may("fs-overlay"));
    survey.warn(
      "run-time-module",
      `${sourceText(reason)}: what this extension starts is not read; name the modules that it needs with --keep`,
    );
  }
}
