import type { Format, Traits } from "../../tree/storage.ts";
import type { Filesystem } from "../common/volume.ts";
import { isDisk } from "./partitions.ts";

const DISK: Traits = {
  name: "disk",
  endings: [".img", ".raw", ".wic"],
  hasPartitions: true,
  isRaw: true,
  canShrink: true,
};

/** A GPT or MBR disk, read and changed as one tree: its root, with the other partitions in their places. */
export function diskFormat(filesystems: readonly Filesystem[]): Format {
  return {
    ...DISK,
    recognises: isDisk,
    open: async (input, options) => (await import("./storage.ts")).openDisk(input, filesystems, options),
  };
}
