import { join } from "node:path";
import { Refusal } from "../../../support/errors.ts";
import { makeScratch, removeScratch } from "../../../support/scratch.ts";
import { megabytes } from "../../../support/text.ts";
import { Input } from "../../bytes/bytes.ts";
import { copyRanges, fillHoles, holdsData, type Range, subtract } from "../../bytes/copying.ts";
import type { Produce, Target } from "../../bytes/output.ts";
import type { Changes, FormatOptions } from "../../tree/storage.ts";
import { refuseAppendedVerity } from "../common/verity.ts";
import type { Filesystem, Volume, VolumeStorage } from "../common/volume.ts";
import { TarStorage } from "../tar/storage.ts";
import { pack } from "./pack.ts";
import { isSquashfs, readSuperblock } from "./superblock.ts";
import { hasEntriesIn, SQFS2TAR, unpack } from "./tools.ts";

/**
 * A squashfs is read and changed as a tar in a scratch folder. Unlike files on disk, that holds owners, device nodes
 * and capabilities for any user, with no fakeroot.
 */
export const squashfs: Filesystem = {
  name: "squashfs",
  isRaw: true,
  endings: [".squashfs", ".sqfs", ".img", ".raw"],
  asTar: SQFS2TAR,
  recognises: isSquashfs,
  hasEntriesIn,
  open: async (volume, options) => {
    if (options.output) await refuseTail(volume);
    const scratch = makeScratch("large");
    let tar: Input | undefined;
    const close = (): void => {
      tar?.close();
      removeScratch(scratch);
    };
    try {
      await unpack(volume, join(scratch, "tar"));
      tar = Input.ofFile(volume.name, join(scratch, "tar"));
      return { ...overTar(volume, tar, scratch, options), close };
    } catch (error) {
      close();
      throw error;
    }
  },
};

function overTar(volume: Volume, tar: Input, scratch: string, { output, warn }: FormatOptions): VolumeStorage {
  // Set for each commit: what becomes of the changed tar.
  let repack: (produce: Produce) => Promise<void>;
  const files = new TarStorage(tar, { warn, output: { stream: (produce) => repack(produce) } }, { findsTop: false });
  const packInto = (path: string, changes: Changes): Promise<void> => {
    repack = (produce) => pack(volume, produce, path);
    return files.commit(changes);
  };
  const isChanged = ({ writes, removals }: Changes): boolean => writes.length + removals.length > 0;
  return {
    raw: { partition: volume.partition, filesystem: "squashfs" },
    entry: (path) => files.entry(path),
    children: (path) => files.children(path),
    content: (path) => files.content(path),
    extents: (path) => files.extents(path),
    commit: async (changes) =>
      output?.file((target) => (isChanged(changes) ? packInto(target.path, changes) : volume.copyFile(target))),
    edits: async (changes) => {
      if (!isChanged(changes)) return [];
      if (!output) await refuseTail(volume);
      const apply = (target: Target): Promise<void> =>
        fillPartition(volume, (path) => packInto(path, changes), target, scratch);
      return [{ skipped: [[volume.start, volume.start + volume.size]], apply }];
    },
  };
}

async function fillPartition(
  volume: Volume,
  packInto: (path: string) => Promise<void>,
  target: Target,
  scratch: string,
): Promise<void> {
  await packInto(join(scratch, "packed"));
  const packed = Input.ofFile(volume.name, join(scratch, "packed"));
  try {
    if (packed.size > volume.size) {
      throw new Refusal(
        "no-space",
        `${volume.name} has ${megabytes(volume.size)}, and the new squashfs needs ${megabytes(packed.size)}`,
        "enlarge the partition",
      );
    }
    const end = volume.start + volume.size;
    await copyRanges(packed, [[0, packed.size]], target.fd, { shift: volume.start, holes: [] });
    // An overlay may be made after the squashfs at the first boot, and must not find the card's old bytes there.
    const rest: Range[] = [[volume.start + packed.size, end]];
    await fillHoles(target.fd, subtract(rest, await volume.allowedHoles(target)), target.path);
  } finally {
    packed.close();
  }
}

/** What follows a squashfs is found by where that ends, and a rewrite moves the end. */
async function refuseTail(volume: Volume): Promise<void> {
  const { usedBytes } = readSuperblock(volume);
  refuseAppendedVerity(volume, usedBytes);
  if (!(await holdsData(volume.input, [volume.start + usedBytes, volume.start + volume.size]))) return;
  throw new Refusal(
    "unsupported-image",
    `${volume.name} has data after its squashfs ends at byte ${usedBytes}, such as a hash tree, a signature or an overlay, which a rewrite would break`,
    "prune the squashfs before that is added",
  );
}
