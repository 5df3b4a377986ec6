import { Refusal } from "../../../support/errors.ts";
import { megabytes, quoted } from "../../../support/text.ts";
import { unsupported } from "../../bytes/bytes.ts";
import { foreignFormat, foreignRefusal } from "../common/foreign.ts";
import type { Partition } from "./partitions.ts";

/** FAT has no links or modes, so no system runs from it. */
export const canBeRoot = ({ filesystem }: Partition): boolean => filesystem !== undefined && filesystem.name !== "FAT";

function namesOf({ volume, name, filesystem }: Partition): string[] {
  return [...new Set([name, filesystem?.label?.(volume) ?? ""])].filter(Boolean);
}

export function describe(partitions: readonly Partition[]): string {
  const described = partitions.map((partition) => {
    const { volume, filesystem } = partition;
    const content = filesystem?.name ?? foreignFormat(volume)?.what ?? "unknown content";
    return `${volume.partition} (${[...namesOf(partition).map(quoted), content, megabytes(volume.size)].join(", ")})`;
  });
  return described.join(", ");
}

/** The partition that `wanted` names: by its number, its name in the table, or its filesystem's label. */
export function namedPartition(disk: string, partitions: readonly Partition[], wanted: string): Partition {
  const numbered = partitions.filter(({ volume }) => /^\d+$/.test(wanted) && volume.partition === Number(wanted));
  const matches =
    numbered.length > 0 ? numbered : partitions.filter((partition) => namesOf(partition).includes(wanted));
  const [match] = matches;
  if (!match)
    throw new Refusal("unknown-name", `${disk} has no partition ${quoted(wanted)}`, `it has ${describe(partitions)}`);
  if (matches.length > 1) {
    throw new Refusal(
      "ambiguous",
      `${disk} has several partitions called ${quoted(wanted)}: ${describe(matches)}`,
      "give the number",
    );
  }
  if (canBeRoot(match)) return match;
  const { volume, filesystem } = match;
  const foreign = filesystem ? undefined : foreignFormat(volume);
  if (foreign) throw foreignRefusal(volume.name, foreign);
  const cause = filesystem ? "is a FAT filesystem, which can't be a root" : "holds no filesystem that kmodtrim reads";
  throw unsupported(`${volume.name} ${cause}`, `the disk has ${describe(partitions)}`);
}

/** Why a disk has no root. */
export function noRootRefusal(disk: string, partitions: readonly Partition[]): Refusal {
  // The largest partition that we can't read is the likeliest root.
  const [unread] = partitions
    .toSorted((a, b) => b.volume.size - a.volume.size)
    .flatMap(({ volume }) => {
      const foreign = foreignFormat(volume);
      return foreign && !foreign.what.includes("FAT") ? [foreignRefusal(volume.name, foreign)] : [];
    });
  return (
    unread ??
    new Refusal(
      "no-kernel",
      `${disk} has no partition with /lib/modules: it has ${describe(partitions)}`,
      "name an image that has a kernel",
    )
  );
}
