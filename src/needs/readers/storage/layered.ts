import { configFiles } from "../../../modules/config-files.ts";
import { table } from "../../../support/look-up.ts";
import { isBinary, meaningfulLines } from "../../../support/text.ts";
import { parseIni } from "../../../syntax/ini.ts";
import { isKnown } from "../../../syntax/shell/variables.ts";
import { crypto, matching, may, must } from "../../core/need.ts";
import { at, sourceText } from "../../core/reason.ts";
import { filesystemNeeds } from "../../kinds/filesystems.ts";
import { DISK_IMAGE, RAID, zramNeeds } from "../../kinds/volumes.ts";
import { type Call, optionValue } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

/** The targets behind LVM's segment types. Linear and striped volumes need only the device mapper itself. */
const segmentNeeds = table({
  "linear striped error free": [],
  "thin thin-pool": must("dm-thin-pool"),
  "cache cache-pool": [...must("dm-cache"), ...may("dm-cache-smq")],
  "vdo vdo-pool": may("dm-vdo", "kvdo"),
  mirror: must("dm-mirror"),
  snapshot: must("dm-snapshot"),
  writecache: must("dm-writecache"),
  integrity: [...must("dm-integrity"), ...crypto("crc32c")],
  zero: must("dm-zero"),
});

export function readMdadm(survey: Survey): void {
  const globs = ["/etc/mdadm/mdadm.conf", "/etc/mdadm.conf"].flatMap((path) => [path, `${path}.d/*.conf`]);
  for (const { path, text } of survey.files.unread("mdadm", ...globs)) {
    if (isBinary(text))
      survey.unclear(at("mdadm", path, 1), "this is not text", { name: "every RAID level", needs: RAID });
    for (const line of meaningfulLines(text).filter((one) => /^arr/i.test(one.text))) {
      // Most lines state no level, which is in the array's own superblock.
      const level = /\blevel=(?:raid)?(0|1|4|5|6|10)\b/i.exec(line.text)?.[1];
      survey.add(at("mdadm", path, line.number), level ? must(`md-level-${level}`) : RAID);
    }
  }
}

/** The volumes are described on their disks, and LVM keeps a copy of that in /etc. */
export function readLvm(survey: Survey): void {
  const [settings] = survey.files.expand("/etc/lvm/lvm.conf");
  if (settings) survey.add({ kind: "lvm", from: settings }, may("devname:mapper/control", "dm-snapshot"));
  const all = { name: "every device-mapper target", needs: [...matching("dm_*"), ...RAID] };
  for (const { path, text } of survey.files.unread("lvm", "/etc/lvm/backup/*")) {
    if (isBinary(text)) survey.unclear(at("lvm", path, 1), "this is not text", all);
    for (const line of meaningfulLines(text)) {
      const type = /^type\s*=\s*"([\w-]+)/.exec(line.text)?.[1];
      if (type === undefined) continue;
      const reason = at("lvm", path, line.number);
      const needs = type.startsWith("raid") ? [...must("dm-raid"), ...RAID] : segmentNeeds(type);
      if (needs) survey.add(reason, [...must("devname:mapper/control"), ...needs]);
      else survey.unclear(reason, `the segment type ${type} is unknown`, all);
    }
  }
}

export function readZramGenerator(survey: Survey): void {
  const files = [
    ...configFiles(survey.image, "systemd", "zram-generator.conf"),
    ...configFiles(survey.image, "systemd/zram-generator.conf.d"),
  ];
  for (const { section, key, value, place } of files.flatMap(parseIni)) {
    if (!section.startsWith("zram")) continue;
    const reason = { kind: "zram", ...place };
    survey.add(reason, zramNeeds(survey, key === "compression-algorithm" ? (value.match(/[\w-]+/g) ?? []) : []));
    if (key === "fs-type" || key === "mount-point") {
      survey.add(
        { ...reason, optional: key !== "fs-type" },
        filesystemNeeds(key === "fs-type" ? value : "ext2", "", survey),
      );
    }
  }
}

const COMPRESSORS = ["lzo", "lzo-rle", "lz4", "lz4hc", "zstd", "deflate", "842"];

export function runZramctl(survey: Survey, { args, reason }: Call): void {
  const algorithm = optionValue(args, "-a", "--algorithm") ?? "lzo";
  survey.add(reason, zramNeeds(survey, isKnown(algorithm) ? [algorithm] : COMPRESSORS));
}

const FOLDERS = {
  sysext: ["/etc/extensions", "/var/lib/extensions", "/usr/local/lib/extensions", "/usr/lib/extensions"],
  confext: ["/var/lib/confexts", "/usr/local/lib/confexts", "/usr/lib/confexts"],
};

/** The images and folders that systemd lays over /usr or /etc. */
export function readExtensions(survey: Survey, { name }: Call): void {
  const folders = FOLDERS[name === "systemd-sysext" ? "sysext" : "confext"];
  for (const from of folders.flatMap((folder) => survey.files.entries(`${folder}/*`))) {
    const reason = { kind: "extension", from };
    survey.add(reason, /\.raw(\.v)?$/.test(from) ? DISK_IMAGE : may("fs-overlay"));
    survey.warn(
      "run-time-module",
      `${sourceText(reason)}: what this extension starts is not read; name the modules that it needs with --keep`,
    );
  }
}
