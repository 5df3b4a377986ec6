import type { Bytes } from "../../bytes/bytes.ts";
import type { Output } from "../../bytes/output.ts";
import { type Changes, type FormatOptions, isEmpty, type RawFile } from "../../tree/storage.ts";
import { refuseTail, repacked } from "../common/repacked.ts";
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
  usedBytes: (volume) => readSuperblock(volume).usedBytes,
  hasEntriesIn,
  open: async (volume, options) => {
    if (options.write) await checkChangeable(volume);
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
    if (!this.options.write) await checkChangeable(volume);
    return [repacked(volume, "squashfs", async ({ path }) => pack(volume, await this.rewritten(changes), path))];
  }
}

const checkChangeable = (volume: Volume): Promise<void> =>
  refuseTail(volume, "squashfs", readSuperblock(volume).usedBytes);
