import { join } from "node:path";
import { Refusal } from "../../support/errors.ts";
import { makeScratch, removeScratch } from "../../support/scratch.ts";
import { megabytes } from "../../support/text.ts";
import { Input } from "../input.ts";
import type { Destination } from "../output.ts";
import { copySparse, holdsData } from "../sparse.ts";
import type { FormatOptions, Storage } from "../storage.ts";
import { tarFormat } from "../tar/storage.ts";
import { refuseAppendedVerity } from "../verity.ts";
import type { Filesystem, Volume } from "../volume.ts";
import { pack } from "./pack.ts";
import { isSquashfs, readSuperblock } from "./superblock.ts";
import { hasEntriesIn, SQFS2TAR, unpack } from "./tools.ts";

/**
 * A squashfs is read and changed as a tar in a scratch folder. Unlike files on disk, that holds owners, device nodes
 * and capabilities for any user, with no fakeroot.
 */
export const squashfs: Filesystem = {
  name: "squashfs",
  endings: [".squashfs", ".sqfs"],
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
      return { ...(await overTar(volume, tar, scratch, options)), close };
    } catch (error) {
      close();
      throw error;
    }
  },
};

async function overTar(volume: Volume, tar: Input, scratch: string, { output, warn }: FormatOptions): Promise<Storage> {
  const repacking: Destination | undefined = output && {
    compression: undefined,
    file: (fill) => output.file(fill),
    verbatim: (bytes) => output.verbatim(bytes),
    stream: (produce) =>
      output.file((fd, path) => repack(volume, (to) => pack(volume, produce, to), fd, path, scratch)),
  };
  const files = await tarFormat.open(tar, { warn, output: repacking });
  return {
    raw: { partition: volume.partition, filesystem: "squashfs" },
    entry: (path) => files.entry(path),
    children: (path) => files.children(path),
    content: (path) => files.content(path),
    commit: async (changes) => {
      if (changes.writes.length + changes.removals.length > 0) await files.commit(changes);
      else await output?.file((fd) => volume.copyFile(fd));
    },
  };
}

async function repack(
  volume: Volume,
  packInto: (path: string) => Promise<void>,
  fd: number,
  path: string,
  scratch: string,
): Promise<void> {
  if (volume.partition === undefined) return packInto(path);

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
    await volume.copyFile(fd, [[volume.start, volume.start + volume.size]]);
    await copySparse(packed, [[0, packed.size]], fd, volume.start);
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
