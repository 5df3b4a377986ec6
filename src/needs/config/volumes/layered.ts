import { configFiles } from "../../../modules/config-files.ts";
import { meaningfulLines } from "../../../support/text.ts";
import { buildOption } from "../build-options.ts";
import { filesystemWants } from "../filesystems.ts";
import { parseIni } from "../ini.ts";
import { type Call, optionValue } from "../shell/call.ts";
import { at, isBinary, type Survey } from "../survey.ts";
import { crypto, family, matching, may, must, table, type Want } from "../wants.ts";

export const RAID = family("md-level-*");

/** The targets behind LVM's segment types. Linear and striped volumes need only the device mapper itself. */
const segmentWants = table({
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
  for (const { path, text } of survey.files("mdadm", ...globs)) {
    if (isBinary(text))
      survey.unclear(at("mdadm", path, 1), "this is not text", { name: "every RAID level", wants: RAID });
    for (const line of meaningfulLines(text).filter((one) => /^arr/i.test(one.text))) {
      // Most lines state no level, which is in the array's own superblock.
      const level = /\blevel=(?:raid)?(0|1|4|5|6|10)\b/i.exec(line.text)?.[1];
      survey.add(at("mdadm", path, line.number), level ? must(`md-level-${level}`) : RAID);
    }
  }
}

/** The volumes are described on their disks, and LVM keeps a copy of that in /etc. */
export function readLvm(survey: Survey): void {
  const [settings] = survey.expand("/etc/lvm/lvm.conf");
  if (settings) survey.add({ kind: "lvm", from: settings }, may("devname:mapper/control", "dm-snapshot"));
  const all = { name: "every device-mapper target", wants: [...matching("dm_*"), ...RAID] };
  for (const { path, text } of survey.files("lvm", "/etc/lvm/backup/*")) {
    if (isBinary(text)) survey.unclear(at("lvm", path, 1), "this is not text", all);
    for (const line of meaningfulLines(text)) {
      const type = /^type\s*=\s*"([\w-]+)/.exec(line.text)?.[1];
      if (type === undefined) continue;
      const origin = at("lvm", path, line.number);
      const wants = type.startsWith("raid") ? [...must("dm-raid"), ...RAID] : segmentWants(type);
      if (wants) survey.add(origin, [...must("devname:mapper/control"), ...wants]);
      else survey.unclear(origin, `the segment type ${type} is unknown`, all);
    }
  }
}

export function zramWants(survey: Survey, algorithms: readonly string[]): Want[] {
  return [
    ...must("zram"),
    ...crypto(buildOption(survey, "CONFIG_ZRAM_DEF_COMP") ?? "lzo-rle", ...algorithms.slice(0, 16)),
  ];
}

export function readZramGenerator(survey: Survey): void {
  const files = [
    ...configFiles(survey.image, "systemd", "zram-generator.conf"),
    ...configFiles(survey.image, "systemd/zram-generator.conf.d"),
  ];
  for (const { section, key, value, from } of files.flatMap(parseIni)) {
    if (!section.startsWith("zram")) continue;
    const origin = { kind: "zram", from };
    survey.add(origin, zramWants(survey, key === "compression-algorithm" ? (value.match(/[\w-]+/g) ?? []) : []));
    if (key === "fs-type" || key === "mount-point") {
      survey.add(
        { ...origin, optional: key !== "fs-type" },
        filesystemWants(key === "fs-type" ? value : "ext2", "", survey),
      );
    }
  }
}

export function runZramctl(survey: Survey, { args, origin }: Call): void {
  survey.add(origin, zramWants(survey, [optionValue(args, "-a", "--algorithm") ?? "lzo"]));
}
