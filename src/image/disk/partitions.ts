import { resolve } from "node:path";
import { Refusal } from "../../support/errors.ts";
import { runTool, type Tool } from "../../support/tools.ts";
import type { Input } from "../input.ts";
import { type Filesystem, Volume } from "../volume.ts";

/** sfdisk can't read a file whose sectors are 4096 bytes, and is not on every system; partx can and is. */
const PARTX: Tool = { command: "partx", package: "util-linux" };
const GPT_MAGIC = "EFI PART";
const EXTENDED_TYPES = ["0x5", "0xf", "0x85"];

export interface Partition {
  volume: Volume;
  /** Its name in a GPT. */
  name: string;
  /** Absent for content that we can't read. */
  filesystem?: Filesystem;
}

/** A filesystem's boot sector ends in the same two bytes as an MBR, so the entries must make sense too. */
export function isDisk(input: Input): boolean {
  const sector = input.read(0, 512);
  if (sector.length < 512 || sector.readUInt16BE(510) !== 0x55aa) return false;
  const entries = [446, 462, 478, 494].map((at) => sector.subarray(at, at + 16));
  return (
    entries.every((entry) => entry[0] === 0 || entry[0] === 0x80) &&
    entries.some((entry) => entry[4] !== 0 && entry.readUInt32LE(8) > 0 && entry.readUInt32LE(12) > 0)
  );
}

export async function readPartitions(input: Input, filesystems: readonly Filesystem[]): Promise<Partition[]> {
  const disk = new Volume(input);
  const sectorSize = !disk.has(512, GPT_MAGIC) && disk.has(4096, GPT_MAGIC) ? 4096 : 512;
  const columns = ["--output", "NR,START,SECTORS,TYPE,NAME", "--sector-size", String(sectorSize)];
  const { stdout } = await runTool(PARTX, ["--raw", "--noheadings", ...columns, "-", resolve(input.path)], {
    accept: [1],
  });
  // Whatever the sector size, partx counts in 512 bytes.
  const partitions = Array.from(stdout.toString("latin1").matchAll(/^(\d+) (\d+) (\d+) (\S*) (.*)$/gm))
    .filter(([, , , , type = ""]) => !EXTENDED_TYPES.includes(type))
    .map(([, number, first, sectors, , name = ""]) => {
      const start = Number(first) * 512;
      const size = Math.max(0, Math.min(Number(sectors) * 512, input.size - start));
      const volume = new Volume(input, start, size, Number(number));
      return { volume, name: unescaped(name), filesystem: filesystems.find((each) => each.recognises(volume)) };
    });
  if (partitions.length > 0) return partitions;
  throw new Refusal(
    "damaged-image",
    `${input.name} is truncated, or its partition table is damaged`,
    "check it with sfdisk --verify",
  );
}

function unescaped(text: string): string {
  const bytes = text.replace(/\\x([0-9a-f]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(bytes, "latin1").toString();
}
