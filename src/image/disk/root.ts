import { Refusal } from "../../support/errors.ts";
import { MODULE_ROOTS } from "../../support/module-roots.ts";
import { megabytes, quoted } from "../../support/text.ts";
import { foreignFormat, foreignRefusal } from "../foreign.ts";
import type { Filesystem, Volume } from "../volume.ts";
import type { Partition } from "./partitions.ts";

export interface Root {
  volume: Volume;
  filesystem: Filesystem;
}

function namesOf({ volume, name, filesystem }: Partition): string[] {
  return [...new Set([name, filesystem?.label?.(volume) ?? ""])].filter(Boolean);
}

function describe(partitions: readonly Partition[]): string {
  const described = partitions.map((partition) => {
    const { volume, filesystem } = partition;
    const content = filesystem?.name ?? foreignFormat(volume)?.what ?? "unknown content";
    return `${volume.partition} (${[...namesOf(partition).map(quoted), content, megabytes(volume.size)].join(", ")})`;
  });
  return described.join(", ");
}

/** The partition that `wanted` names: by its number, its name in the table, or its filesystem's label. */
export function namedRoot(disk: string, partitions: readonly Partition[], wanted: string): Root {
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
  const { volume, filesystem } = match;
  if (filesystem) return { volume, filesystem };
  const foreign = foreignFormat(volume);
  if (foreign) throw foreignRefusal(volume.name, foreign);
  throw new Refusal(
    "unsupported-image",
    `${volume.name} holds no filesystem that kmodtrim reads`,
    `the disk has ${describe(partitions)}`,
  );
}

/** The one partition that has kernel modules. */
export async function foundRoot(disk: string, partitions: readonly Partition[]): Promise<Root> {
  const roots: (Root & Partition)[] = [];
  for (const partition of partitions) {
    const { volume, filesystem } = partition;
    const hasModules = await filesystem?.hasEntriesIn(volume, MODULE_ROOTS).catch((error: unknown) => {
      if (!(error instanceof Refusal)) throw error;
      const other = "if the root is another partition, name it with --partition";
      throw new Refusal(error.code, error.message, error.hint ? `${error.hint}; or, ${other}` : other);
    });
    if (filesystem && hasModules) roots.push({ ...partition, filesystem });
  }
  if (roots.length > 1) {
    throw new Refusal(
      "ambiguous",
      `${disk} has kernel modules on several partitions: ${describe(roots)}`,
      "name one with --partition",
    );
  }
  if (roots[0]) return roots[0];

  // The largest partition that we can't read is the likeliest root.
  const [unread] = partitions
    .toSorted((a, b) => b.volume.size - a.volume.size)
    .flatMap(({ volume }) => {
      const foreign = foreignFormat(volume);
      return foreign && !foreign.what.includes("FAT") ? [foreignRefusal(volume.name, foreign)] : [];
    });
  throw (
    unread ??
    new Refusal(
      "no-kernel",
      `${disk} has no partition with /lib/modules: it has ${describe(partitions)}`,
      "name an image that has a kernel",
    )
  );
}
