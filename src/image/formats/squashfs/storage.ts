import { Refusal } from "../../../support/errors.ts";
import { megabytes } from "../../../support/text.ts";
import { type Bytes, HostFile, type OpenFile, unsupported } from "../../bytes/bytes.ts";
import { copyRanges, fillHoles, holdsData } from "../../bytes/copying.ts";
import type { Output } from "../../bytes/output.ts";
import { type Range, subtract } from "../../bytes/ranges.ts";
import { withScratchFile } from "../../bytes/workspace.ts";
import { type Changes, type FormatOptions, isEmpty, type RawFile } from "../../tree/storage.ts";
import { refuseAppendedVerity } from "../common/signed.ts";
import type { Edit, Filesystem, Volume, VolumeStorage } from "../common/volume.ts";
import { TarStorage } from "../tar/storage.ts";
import { isSquashfs, readSuperblock } from "./superblock.ts";
import { hasEntriesIn, pack, SQFS2TAR, unpack } from "./tools.ts";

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
    if (options.write) await refuseTail(volume);
    return new SquashfsStorage(volume, await unpack(volume, options.workspace.newFile()), options);
  },
};

class SquashfsStorage extends TarStorage implements VolumeStorage {
  readonly raw: RawFile;

  constructor(
    private readonly volume: Volume,
    tar: Bytes,
    options: FormatOptions,
  ) {
    super(tar, { ...options, isInner: true, acceptsCut: false });
    this.raw = { partition: volume.partition, filesystem: "squashfs" };
  }

  override async commit(changes: Changes, output?: Output): Promise<void> {
    const { volume } = this;
    await output?.file(async (target) =>
      isEmpty(changes) ? volume.copyFile(target) : pack(volume, await this.rewritten(changes), target.path),
    );
  }

  async edits(changes: Changes): Promise<Edit[]> {
    const { volume } = this;
    if (isEmpty(changes)) return [];
    if (!this.options.write) await refuseTail(volume);
    const apply = (target: OpenFile): Promise<void> =>
      withScratchFile(async (packed) => {
        await pack(volume, await this.rewritten(changes), packed.path);
        await fillPartition(volume, new HostFile(volume.name, packed), target);
      });
    return [{ skipped: [[volume.start, volume.start + volume.size]], apply }];
  }
}

async function fillPartition(volume: Volume, packed: Bytes, target: OpenFile): Promise<void> {
  if (packed.size > volume.size) {
    throw new Refusal(
      "no-space",
      `${volume.name} has ${megabytes(volume.size)}, and the new squashfs needs ${megabytes(packed.size)}`,
      "enlarge the partition",
    );
  }
  await copyRanges(packed, [[0, packed.size]], target.fd, { shift: volume.start, holes: [] });
  // An overlay may be made after the squashfs at the first boot, and must not find the card's old bytes there.
  const rest: Range[] = [[volume.start + packed.size, volume.start + volume.size]];
  await fillHoles(target, subtract(rest, await volume.allowedHoles(target)));
}

/** What follows a squashfs is found by where that ends, and a rewrite moves the end. */
async function refuseTail(volume: Volume): Promise<void> {
  const { usedBytes } = readSuperblock(volume);
  refuseAppendedVerity(volume, usedBytes);
  if (!(await holdsData(volume.input, [[volume.start + usedBytes, volume.start + volume.size]]))) return;
  throw unsupported(
    `${volume.name} has data after its squashfs ends at byte ${usedBytes}, such as a hash tree, a signature or an overlay, which a rewrite would break`,
    "prune the squashfs before that is added",
  );
}
