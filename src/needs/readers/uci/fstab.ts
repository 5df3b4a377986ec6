import { uciValue } from "../../../syntax/uci.ts";
import { isPresent, must } from "../../core/need.ts";
import { ALL_FILESYSTEMS } from "../../kinds/filesystems.ts";
import { addEntry } from "../../programs/entry-needs.ts";
import { addMount } from "../storage/mounts.ts";
import { addUnknown, type UciConfig, wordsAt } from "./config.ts";

const USUAL_TYPES = /^(auto|ext[234]|f2fs|btrfs|xfs|vfat|exfat|ntfs(3|-3g)?|hfs(plus)?|ubifs|jffs2|squashfs|erofs)$/;

/** block-mount finds a filesystem's type by probing, so only `fstype`, which it doesn't read, can tell what it will find. */
export const fstab: UciConfig = {
  all: () => ALL_FILESYSTEMS,
  types: /^(global|mount|swap)$/,
  generated: "mount",
  isOff: (section) => uciValue(section, "enabled") === "0",
  read(survey, section, locate) {
    const reason = locate(section.line);
    const source = uciValue(section, "device") ?? "";
    const stated = uciValue(section, "fstype")?.toLowerCase();
    const type = section.type === "swap" ? "swap" : (stated ?? (section.type === "mount" ? "auto" : "none"));
    if (!stated || USUAL_TYPES.test(stated) || isPresent({ what: `fs-${stated}` }, survey.catalog))
      addMount(survey, reason, { source, type, options: uciValue(section, "options") ?? "" });
    else addUnknown(survey, reason, "filesystem", stated, ALL_FILESYSTEMS);
    if (uciValue(section, "target") === "/overlay") survey.add(reason, must("fs-overlay"));
    for (const [value, own] of wordsAt(section, locate, "autofs"))
      if (value !== "0") survey.add(own, must("fs-autofs"));
    for (const [value, own] of wordsAt(section, locate, "anon_mount"))
      if (value !== "0") addEntry(survey, { uses: ["removable-disks"] }, own);
  },
};
