import { Refusal } from "../../../support/errors.ts";
import { MIB } from "../../../support/limits.ts";
import { withProgress } from "../../../support/progress.ts";
import { shellWord, someOf } from "../../../support/text.ts";
import { type OpenFile, unsupported } from "../../bytes/bytes.ts";
import { holdsData, withCopy } from "../../bytes/copying.ts";
import type { Output } from "../../bytes/output.ts";
import { isZero, type Range, subtract } from "../../bytes/ranges.ts";
import { Image } from "../../tree/image.ts";
import { type Changes, type Feature, type FormatOptions, isEmpty, type RawFile } from "../../tree/storage.ts";
import { refuseAppendedVerity, SIGNATURE_XATTRS, warnUnsigned } from "../common/signed.ts";
import { type Edit, type Filesystem, Volume, type VolumeStorage, writeEdited } from "../common/volume.ts";
import { withE2fsprogs } from "./e2fsprogs.ts";
import { FLAG, type Inode } from "./inodes.ts";
import { replacedWith, rewriteExt, unneededRanges } from "./rewrite.ts";
import { lastFixedFile, type Margin, notShrunkWarning, parseMargin, shrinkNote, shrunkOf } from "./shrink.ts";
import {
  bytesOf,
  extFeatures,
  extLabel,
  extUuid,
  INCOMPAT,
  isExt,
  needsOwnFile,
  RO_COMPAT,
  readSuperblock,
} from "./superblock.ts";
import { ExtTree } from "./tree.ts";

export const ext: Filesystem = {
  name: "ext4",
  endings: [".ext2", ".ext3", ".ext4", ".img", ".raw"],
  canShrink: true,
  isRaw: true,
  recognises: isExt,
  label: extLabel,
  uuid: extUuid,
  features: extFeatures,
  usedBytes: (volume) => bytesOf(readSuperblock(volume)),
  hasEntriesIn: async (volume, folders) => {
    const image = new Image(new ExtTree(volume), volume.name, ext);
    return folders.some((folder) => image.list(folder).length > 0);
  },
  open: async (volume, options) => {
    const storage = new ExtStorage(volume, options);
    await storage.check();
    return storage;
  },
};

/** For a change that is made to the filesystem as a whole, and to none of its files. */
export async function refuseUncleanExt(volume: Volume): Promise<void> {
  const storage = new ExtStorage(volume, { warn: () => {} });
  await storage.check();
  await storage.checkChangeable();
}

class ExtStorage extends ExtTree implements VolumeStorage {
  readonly raw: RawFile;
  readonly features: Feature[];
  readonly notes: string[] = [];
  private readonly margin: Margin | undefined;
  private free?: Range[];

  constructor(
    volume: Volume,
    private readonly options: Omit<FormatOptions, "workspace">,
  ) {
    super(volume);
    this.raw = { partition: volume.partition, filesystem: this.inodes.superblock.kind };
    this.features = extFeatures(volume).map((name) => ({ name }));
    this.margin = options.shrink === undefined ? undefined : parseMargin(options.shrink);
  }

  /** Refuses what can't be trusted, and for a change also what can't be changed. */
  async check(): Promise<void> {
    const { unclean } = this.inodes.superblock;
    if (unclean) throw this.notClean(unclean);
    if (this.options.write) this.free = await this.checkChangeable();
  }

  /** Gives the free blocks. */
  async checkChangeable(): Promise<Range[]> {
    const { volume } = this;
    const { roCompat } = this.inodes.superblock;
    if (roCompat & (RO_COMPAT.shared | RO_COMPAT.readOnly)) {
      const wayOut = roCompat & RO_COMPAT.shared ? "e2fsck -E unshare_blocks" : "tune2fs -O ^read-only";
      throw unsupported(
        `${volume.name} was made to be read only`,
        volume.input.hint((path) => `make it writable with ${wayOut} ${this.device(path)}`),
      );
    }
    await this.checkTail();
    return withProgress(`checking ${volume.name}`, () =>
      withE2fsprogs(volume, async (tools) => {
        // mke2fs -d doesn't count what it copies in, and a rewrite counts all quotas afresh.
        const problem = await tools.problem({ butQuotas: true });
        if (problem) throw this.notClean(`e2fsck says: ${problem}`);
        return tools.freeRanges(this.inodes.superblock);
      }),
    );
  }

  async commit(changes: Changes, output?: Output): Promise<void> {
    await writeEdited(this.volume, await this.edits(changes), output);
  }

  async edits(changes: Changes): Promise<Edit[]> {
    const { volume, margin } = this;
    if (isEmpty(changes) && margin === undefined) return [];
    const skipped = unneededRanges(this, changes, this.free ?? (await this.checkChangeable()));
    if (needsOwnFile(volume)) return [this.editApart(changes, skipped)];
    const apply = async (target: OpenFile): Promise<void> => {
      const after = await rewriteExt(this, changes, skipped, target, margin);
      this.warnOfSignatures(changes);
      if (margin === undefined) return;
      const isCut = bytesOf(after) < volume.size;
      if (isCut) this.notes.push(shrinkNote(volume.size, after, margin));
      const limit = notShrunkWarning(volume.name, after, isCut, lastFixedFile(this));
      if (limit) this.options.warn("not-shrunk", limit);
      this.notes.push(...((await changes.onShrunk?.(shrunkOf(volume.name, after))) ?? []));
    };
    return [{ skipped, apply }];
  }

  /** Changes a partition in a scratch file, and copies it into the disk from there. */
  private editApart(changes: Changes, skipped: readonly Range[]): Edit {
    const { input, start } = this.volume;
    const place: Range = [start, start + bytesOf(this.inodes.superblock)];
    const alone = new Volume(this.volume);
    const change = async (copy: OpenFile, target: OpenFile): Promise<void> => {
      await rewriteExt(new ExtTree(alone), changes, [], copy);
      this.warnOfSignatures(changes);
      await (await import("./resize.ts")).copyBack(alone.within(copy), target, start);
    };
    const apply: Edit["apply"] = (target) =>
      withCopy(input, place, (copy) => change(copy, target), subtract([place], skipped));
    return { skipped: [place], apply };
  }

  private warnOfSignatures(changes: Changes): void {
    const { warn } = this.options;
    const { name } = this.volume;
    const isSigned = (inode: Inode): boolean =>
      this.inodes.xattrs(inode).some((xattr) => SIGNATURE_XATTRS.includes(xattr.name));
    warnUnsigned(warn, name, replacedWith(this, changes, isSigned));
    const sealed = replacedWith(this, changes, ({ flags }) => (flags & FLAG.verity) !== 0);
    if (sealed.length > 0)
      warn("stale-signature", `${name}: the rewritten ${someOf(sealed, 3)} lost fs-verity; run fsverity enable again`);
  }

  private async checkTail(): Promise<void> {
    const { volume } = this;
    const end = bytesOf(this.inodes.superblock);
    refuseAppendedVerity(volume, end);
    if (this.margin !== undefined && (await holdsData(volume.input, [[end, volume.size]]))) {
      throw unsupported(
        `${volume.name} has data after its filesystem, which --shrink would lose`,
        volume.input.hint((path) => `leave out --shrink, or cut that off with truncate -s ${end} ${shellWord(path)}`),
      );
    }
    if (!isZero(volume.read(end, MIB))) {
      this.options.warn(
        "stale-signature",
        `${volume.name} has data after its filesystem; it is kept, but a signature or hash tree there will not match`,
      );
    }
  }

  private notClean(cause: string): Refusal {
    const { name, start, size, input } = this.volume;
    // Having replayed a journal, e2fsck opens the file again and forgets the offset. So it gets the partition alone.
    const onCopy = (file: string): string =>
      `part=$(mktemp -p /var/tmp) && dd if=${file} of="$part" bs=1M iflag=skip_bytes,count_bytes skip=${start} ` +
      `count=${size} && { e2fsck -f "$part"; [ $? -lt 4 ]; } && ` +
      `dd if="$part" of=${file} bs=1M oflag=seek_bytes seek=${start} conv=notrunc && rm "$part"`;
    const repair = (path: string): string =>
      start > 0 && this.inodes.superblock.incompat & (INCOMPAT.recover | INCOMPAT.mmp)
        ? onCopy(shellWord(path))
        : `e2fsck -f ${this.device(path)}`;
    return new Refusal(
      "damaged-image",
      `${name} is not clean (${cause})`,
      input.hint((path) => `unmount it if it is mounted, and repair it with ${repair(path)}`),
    );
  }

  /** The filesystem in the file at `path`, as a word of the shell for e2fsprogs. */
  private device(path: string): string {
    return shellWord(this.volume.start > 0 ? `${path}?offset=${this.volume.start}` : path);
  }
}
