import { Refusal } from "../../../support/errors.ts";
import { unsupported } from "../../bytes/bytes.ts";
import { Image } from "../../tree/image.ts";
import type { FormatOptions } from "../../tree/storage.ts";
import { foreignFormat } from "../common/foreign.ts";
import type { VolumeStorage } from "../common/volume.ts";
import type { Partition } from "./partitions.ts";
import { verityOf } from "./verity.ts";

/** A partition that can be read. */
export interface Opened {
  partition: Partition;
  storage: VolumeStorage;
  /** Its files alone, with nothing mounted on them. */
  files: Image;
}

/** The partitions of a disk. Each is opened at most once, and only when it is asked for. */
export class Disk {
  private readonly opened = new Map<Partition, Opened | Refusal>();

  constructor(
    readonly name: string,
    readonly partitions: readonly Partition[],
    private readonly options: Pick<FormatOptions, "workspace" | "warn">,
  ) {}

  /** Gives the reason if it can't be read, since only the caller knows whether that matters. */
  async open(partition: Partition): Promise<Opened | Refusal> {
    const opened = this.opened.get(partition) ?? (await this.read(partition).catch(asRefusal));
    this.opened.set(partition, opened);
    return opened;
  }

  /** False too when it can't be told. */
  async hasEntriesIn({ volume, filesystem }: Partition, ...folders: string[]): Promise<boolean> {
    return (await filesystem?.hasEntriesIn(volume, folders).catch(asRefusal)) === true;
  }

  private async read(partition: Partition): Promise<Opened> {
    const { volume, filesystem } = partition;
    if (!filesystem) {
      const content = foreignFormat(volume)?.what;
      const cause = content ? `is ${content}, which kmodtrim can't read` : "holds no filesystem that kmodtrim reads";
      throw unsupported(`${volume.name} ${cause}`);
    }
    const storage = await filesystem.open(volume, this.options);
    storage.children("/");
    storage.raw.verity = verityOf(partition, filesystem.usedBytes?.(volume) ?? volume.size, this.partitions);
    return { partition, storage, files: new Image(storage, volume.name, filesystem) };
  }
}

function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  throw error;
}
