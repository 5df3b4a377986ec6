import { hasRole, type Role } from "../image/formats/disk/roles.ts";
import { isOff, lastOf, type Setting, wordsOf } from "../syntax/ini.ts";
import type { Place } from "../syntax/lines.ts";
import { type PartitionDefinition, partitionDefinition } from "../syntax/repart.ts";

/** A partition that systemd-repart makes, as the image is built or as the device boots. */
export interface PlannedPartition {
  /** Set for one of `--repart`, which is sure to be there. One that the root defines may be there already, and differ. */
  isGiven: boolean;
  /** `boot` is an ESP or an XBOOTLDR partition. Absent for one that nothing mounts, and for swap. */
  use?: "root" | "usr" | "boot" | "data";
  /** Set where it has the hashes or the signature for that use, and not the files. */
  isProof: boolean;
  /** Absent where the definition leaves it open, as when it only grows a partition or copies its blocks. */
  filesystem?: { type: string; options: string; isStated: boolean; place: Place };
  copiesBlocks: boolean;
  /** Each is where the definition asks for that layer. */
  verity?: Place;
  encryption?: Place;
  integrity?: Place;
  place: Place;
}

const ROLES: readonly Role[] = ["esp", "xbootldr", "root", "usr", "var", "data"];
const SWAP = /^(swap|0657fd6d-a4ab-43c4-84e5-0933c84b4f4f)$/;

export function plannedPartitions(
  given: readonly PartitionDefinition[],
  own: readonly Setting[][],
): PlannedPartition[] {
  return [
    ...given.map(({ from, settings }) => planned(settings, true, () => ({ from: `--repart ${from}` }))),
    ...own.flatMap((settings) => {
      const [first] = settings;
      if (!first) return [];
      return planned(
        partitionDefinition("", settings).settings,
        false,
        (key) => (lastOf(settings, key) ?? first).place,
      );
    }),
  ];
}

function planned(
  settings: Record<string, string>,
  isGiven: boolean,
  placeOf: (key: string) => Place,
): PlannedPartition {
  const word = (key: string): string => wordsOf(settings[key])[0]?.toLowerCase() ?? "";
  const on = (key: string): Place | undefined => (isOff(settings[key]) ? undefined : placeOf(key));
  const type = word("type");
  const [point = "", ...options] = (settings.mountpoint ?? "").replaceAll('"', "").split(":");
  const use = useOf(type, point);
  const isProof = /-verity(-sig)?$/.test(type) || /^(hash|signature)$/.test(word("verity"));
  const copiesBlocks = on("copyblocks") !== undefined;
  // As repart does: what is to hold files gets vfat if the firmware reads it, and else ext4.
  const filled = on("copyfiles") ?? on("makedirectories") ?? on("makesymlinks");
  const implied = filled ?? (copiesBlocks ? undefined : on("encrypt")) ?? (use === "boot" ? on("type") : undefined);
  const format = word("format") || (use === "boot" ? "vfat" : SWAP.test(type) ? "swap" : "ext4");
  const place = on("format") ?? implied;
  const hasFiles = place && !isProof && !/^(swap|empty)$/.test(format);
  return {
    isGiven,
    use,
    isProof,
    filesystem: hasFiles
      ? { type: format, options: options.join(":"), isStated: word("format") !== "", place }
      : undefined,
    copiesBlocks,
    verity: on("verity") ?? (isProof ? placeOf("type") : undefined),
    encryption: on("encrypt"),
    integrity: on("integrity"),
    place: placeOf("type"),
  };
}

/** `type` is a name of the Discoverable Partitions Specification, or a UUID. */
function useOf(type: string, point: string): PlannedPartition["use"] {
  if (SWAP.test(type)) return undefined;
  const uuid = type.replace(/^(\w{8})(\w{4})(\w{4})(\w{4})(\w{12})$/, "$1-$2-$3-$4-$5");
  const name = ROLES.find((role) => hasRole({ type: uuid }, role)) ?? type;
  if (/^(esp|xbootldr)$/.test(name)) return "boot";
  if (/^root\b/.test(name) || point === "/") return "root";
  if (/^usr\b/.test(name) || /^\/usr\/?$/.test(point)) return "usr";
  return /^(home|srv|var|tmp|user-home|data)$/.test(name) || point ? "data" : undefined;
}
