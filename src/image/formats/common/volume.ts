import { ftruncateSync } from "node:fs";
import { Bytes, HostFile, type OpenFile } from "../../bytes/bytes.ts";
import { copyRanges, withFlushing } from "../../bytes/copying.ts";
import type { Output } from "../../bytes/output.ts";
import { type Range, subtract } from "../../bytes/ranges.ts";
import type { Changes, Entry, Format, FormatOptions, RawFile, Storage, Traits, Write } from "../../tree/storage.ts";
import { isBareUsr, withUsrLink } from "./bare-usr.ts";
import { appendedVerity } from "./signed.ts";

/** Where a filesystem lies: all of some bytes, called its file, or one partition of a disk. */
export class Volume extends Bytes {
  constructor(
    readonly input: Bytes,
    readonly start = 0,
    size = input.size,
    readonly partition?: number,
  ) {
    const name = partition === undefined ? input.name : `partition ${partition} of ${input.name}`;
    super(name, size, (offset, length) => input.read(start + offset, length));
  }

  /** The same place in a copy of the file, as that is now. */
  within(copy: OpenFile): Volume {
    const input = new HostFile(this.input.name, copy);
    return new Volume(input, this.start, Math.min(this.size, input.size - this.start), this.partition);
  }

  /**
   * Copies the whole file that holds this volume, leaving holes for `skipped`, which are ranges of that file. Other
   * zeros are holes only where they were: bmaptool and its like don't write a hole, and the card keeps its old bytes.
   */
  async copyFile(target: OpenFile, skipped: readonly Range[] = []): Promise<void> {
    const { fd } = target;
    ftruncateSync(fd, this.input.size);
    const [ranges, holes] = [subtract([[0, this.input.size]], skipped), await this.allowedHoles(target)];
    return withFlushing(fd, (wrote) => copyRanges(this.input, ranges, fd, { holes, wrote }));
  }

  /** The ranges of the file whose zeros need not be written. A pipe has no holes, whatever its scratch copy has. */
  async allowedHoles({ isScratch }: OpenFile): Promise<Range[]> {
    if (isScratch) return [[0, this.input.size]];
    return this.input.isScratch ? [] : this.input.holes();
  }
}

/** The changes to one filesystem, ready to be made in a copy of the file that holds it. */
export interface Edit {
  /** The ranges of the file that need not be copied first. */
  skipped: readonly Range[];
  apply(target: OpenFile): Promise<void>;
}

/** Writes the file that holds `volume`, copying it once however many of its filesystems change. */
export async function writeEdited(volume: Volume, edits: readonly Edit[], output?: Output): Promise<void> {
  const skipped = edits.flatMap((edit) => edit.skipped);
  await output?.file(async (target) => {
    await volume.copyFile(target, skipped);
    for (const edit of edits) await edit.apply(target);
  });
}

export interface VolumeStorage extends Storage {
  readonly raw: RawFile;
  /** Refuses a filesystem that can't be changed, even if it was opened only to be read. No changes give no edit. */
  edits(changes: Changes): Promise<Edit[]>;
}

/** A format that can also be a partition. */
export interface Filesystem extends Traits {
  recognises(volume: Volume): boolean;
  label?(volume: Volume): string;
  /** What `UUID=` calls it. */
  uuid?(volume: Volume): string;
  /** The features that ask something of the kernel that mounts it. */
  features?(volume: Volume): string[];
  /** Where it ends, which may be before its volume does. */
  usedBytes?(volume: Volume): number;
  /** Whether any of the folders holds anything, found with less work and fewer demands than `open`. */
  hasEntriesIn(volume: Volume, folders: readonly string[]): Promise<boolean>;
  open(volume: Volume, options: FormatOptions): Promise<VolumeStorage>;
}

export function asFormat(filesystem: Filesystem): Format {
  return {
    ...filesystem,
    recognises: (input) => filesystem.recognises(new Volume(input)),
    open: async (input, options) => {
      const volume = new Volume(input);
      const storage = await filesystem.open(volume, options);
      storage.raw.verity = appendedVerity(volume, filesystem.usedBytes?.(volume) ?? volume.size);
      return isBareUsr(storage) ? withUsrLink(storage) : storage;
    },
  };
}

/** What is wrong with a filesystem that a tool has changed. `kept` are the fields of an entry that it can hold. */
export function unmade(tree: Storage, { writes, removals }: Changes, kept: (keyof Entry)[]): string | undefined {
  const isMade = ({ path, entry, data }: Write): boolean =>
    kept.every((key) => tree.entry(path)?.[key] === entry[key]) &&
    (entry.type !== "file" || tree.content(path).equals(data));
  const wrong = removals.find(({ path }) => tree.entry(path)) ?? writes.find((write) => !isMade(write));
  return wrong && `${wrong.path} is not as it was written`;
}

/** The 16 bytes of a superblock that hold its label. */
export const labelAt = (volume: Bytes, offset: number): string =>
  volume.read(offset, 16).toString().split("\0")[0] ?? "";

export const uuidAt = (volume: Bytes, offset: number): string =>
  volume
    .read(offset, 16)
    .toString("hex")
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
