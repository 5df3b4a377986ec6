import { ftruncateSync } from "node:fs";
import type { Input } from "../../bytes/bytes.ts";
import { copyRanges, type Range, subtract } from "../../bytes/copying.ts";
import { withFlushing } from "../../bytes/flushing.ts";
import type { Destination, Target } from "../../bytes/output.ts";
import type { Changes, Format, FormatOptions, RawFile, Storage, Traits } from "../../tree/storage.ts";

/** Where a filesystem lies: a whole file, or one partition of a disk. */
export class Volume {
  /** For messages. */
  readonly name: string;

  constructor(
    readonly input: Input,
    readonly start = 0,
    readonly size = input.size,
    readonly partition?: number,
  ) {
    this.name = partition === undefined ? input.name : `partition ${partition} of ${input.name}`;
  }

  /** Fewer bytes come back only at the end. */
  read(offset: number, length: number): Buffer {
    return this.input.read(this.start + offset, Math.min(length, this.size - offset));
  }

  has(offset: number, magic: string): boolean {
    return offset >= 0 && this.read(offset, magic.length).toString("latin1") === magic;
  }

  /**
   * Copies the whole file that holds this volume, leaving holes for `skipped`, which are ranges of that file. Other
   * zeros are holes only where they were: bmaptool and its like don't write a hole, and the card keeps its old bytes.
   */
  async copyFile(target: Target, skipped: readonly Range[] = []): Promise<void> {
    const { fd } = target;
    ftruncateSync(fd, this.input.size);
    const [ranges, holes] = [subtract([[0, this.input.size]], skipped), await this.allowedHoles(target)];
    return withFlushing(fd, (wrote) => copyRanges(this.input, ranges, fd, { holes, wrote }));
  }

  /** The ranges of the file whose zeros need not be written to `target`. */
  async allowedHoles({ isScratch }: Target): Promise<Range[]> {
    return isScratch ? [[0, this.input.size]] : this.input.holes();
  }
}

/** The changes to one filesystem, ready to be made in a copy of the file that holds it. */
export interface Edit {
  /** The ranges of the file that need not be copied first. */
  skipped: readonly Range[];
  apply(target: Target): Promise<void>;
}

/** Writes the file that holds `volume`, copying it once however many of its filesystems change. */
export async function writeEdited(volume: Volume, edits: readonly Edit[], output?: Destination): Promise<void> {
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
  /** Whether any of the folders holds anything, found with less work and fewer demands than `open`. */
  hasEntriesIn(volume: Volume, folders: readonly string[]): Promise<boolean>;
  open(volume: Volume, options: FormatOptions): Promise<VolumeStorage>;
}

export function asFormat(filesystem: Filesystem): Format {
  return {
    ...filesystem,
    recognises: (input) => filesystem.recognises(new Volume(input)),
    open: (input, options) => filesystem.open(new Volume(input), options),
  };
}
