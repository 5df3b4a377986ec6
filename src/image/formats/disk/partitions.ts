import { ftruncateSync } from "node:fs";
import { Refusal } from "../../../support/errors.ts";
import { MIB } from "../../../support/limits.ts";
import { runTool, type Tool } from "../../../support/tools.ts";
import { type Bytes, notWhole } from "../../bytes/bytes.ts";
import { withHostFile, writeSparse } from "../../bytes/copying.ts";
import { withScratchFile } from "../../bytes/workspace.ts";
import { foreignFormat } from "../common/foreign.ts";
import { type Filesystem, Volume } from "../common/volume.ts";
import { isErofs } from "../erofs/superblock.ts";
import { isExt } from "../ext/superblock.ts";
import { GPT_MAGIC } from "./table-gpt.ts";
import { mbrEntries, PROTECTIVE } from "./table-mbr.ts";

/** sfdisk can't read a file whose sectors are 4096 bytes, and is not on every system; partx can and is. */
const PARTX: Tool = { command: "partx", package: "util-linux" };
/** 8 TiB, which is a file that any usual filesystem can hold. */
const LARGEST_CUT_DISK = 2 ** 43;
const EXTENDED_TYPES = ["0x5", "0xf", "0x85"];

export interface Partition {
  volume: Volume;
  /** Its name in a GPT. */
  name: string;
  /** A GUID, or in an MBR a number such as 0x83. */
  type: string;
  /** What `PARTUUID=` calls it. */
  uuid: string;
  /** A GPT's attribute bits, or an MBR's boot flag. */
  flags: bigint;
  /** Whether the file ends before it does. */
  isCut: boolean;
  /** Absent for content that we can't read. */
  filesystem?: Filesystem;
}

/** A filesystem's boot sector ends in the same two bytes as an MBR, so the entries must make sense too. */
export function isDisk(input: Bytes): boolean {
  const sector = input.read(0, 512);
  if (sector.length < 512 || sector.readUInt16BE(510) !== 0x55aa) return false;
  const entries = [446, 462, 478, 494].map((at) => sector.subarray(at, at + 16));
  return (
    entries.every((entry) => entry[0] === 0 || entry[0] === 0x80) &&
    entries.some((entry) => entry[4] !== 0 && entry.readUInt32LE(8) > 0 && entry.readUInt32LE(12) > 0)
  );
}

/** A GPT lies in the second sector. An MBR doesn't tell, so it goes by where its partitions' contents are found. */
export function sectorSizeOf(disk: Volume): number {
  const entries = mbrEntries(disk, 512);
  if (entries.some(({ type }) => type === PROTECTIVE))
    return !disk.has(512, GPT_MAGIC) && disk.has(4096, GPT_MAGIC) ? 4096 : 512;
  const found = (sectorSize: number): number =>
    mbrEntries(disk, sectorSize).filter(({ start, end }) => {
      const volume = new Volume(disk.input, start * sectorSize, (end - start) * sectorSize);
      return isExt(volume) || isErofs(volume) || volume.has(0, "hsqs") || foreignFormat(volume) !== undefined;
    }).length;
  return found(4096) > found(512) ? 4096 : 512;
}

export async function readPartitions(input: Bytes, filesystems: readonly Filesystem[]): Promise<Partition[]> {
  const disk = new Volume(input);
  const sectorSize = sectorSizeOf(disk);
  const wholeSize = gptDiskSize(disk, sectorSize);
  const isCutGpt = wholeSize > input.size;
  const table = await (isCutGpt
    ? listCutGpt(input, sectorSize, wholeSize)
    : withHostFile(input, (path) => list(path, sectorSize)));
  // Whatever the sector size, partx counts in 512 bytes.
  const partitions = Array.from(table.matchAll(/^(\d+) (\d+) (\d+) (\S*) (\S*) (\S*) (.*)$/gm))
    .filter(([, , , , type = ""]) => !EXTENDED_TYPES.includes(type))
    .map(([, number, first, sectors, type = "", uuid = "", flags = "", name = ""]): Partition => {
      const [start, stated] = [Number(first) * 512, Number(sectors) * 512];
      const volume = new Volume(input, start, Math.max(0, Math.min(stated, input.size - start)), Number(number));
      const filesystem = filesystems.find((each) => each.recognises(volume));
      const isCut = volume.size < stated;
      return { volume, name: unescaped(name), type, uuid, flags: BigInt(flags), isCut, filesystem };
    });
  const cut = isCutGpt ? partitions.find(({ isCut }) => isCut) : undefined;
  if (cut) {
    const cause = `it ends before partition ${cut.volume.partition} does`;
    throw notWhole(`${input.name} is truncated: ${cause}`);
  }
  if (partitions.length > 0) return partitions;
  throw new Refusal(
    "damaged-image",
    `${input.name} is truncated, or its partition table is damaged`,
    "check it with sfdisk --verify",
  );
}

async function list(path: string, sectorSize: number): Promise<string> {
  const columns = ["--output", "NR,START,SECTORS,TYPE,UUID,FLAGS,NAME", "--sector-size", String(sectorSize)];
  const { stdout } = await runTool(PARTX, ["--raw", "--noheadings", ...columns, "-", path], { accept: [1] });
  return stdout.toString("latin1");
}

/** The size that a GPT was made for, which ends with its backup header; 0 for any other disk. */
function gptDiskSize(disk: Volume, sectorSize: number): number {
  const header = disk.read(sectorSize, 92);
  // An MBR may have been written over an old GPT.
  const isProtective = [450, 466, 482, 498].some((type) => disk.has(type, "\xee"));
  const isGpt = isProtective && header.length === 92 && disk.has(sectorSize, GPT_MAGIC);
  return isGpt ? (Number(header.readBigUInt64LE(32)) + 1) * sectorSize : 0;
}

/** partx disowns a GPT that is larger than its file, so it gets the table in an empty file of the whole size. */
function listCutGpt(input: Bytes, sectorSize: number, wholeSize: number): Promise<string> {
  const entriesAt = Number(input.read(sectorSize + 72, 8).readBigUInt64LE()) * sectorSize;
  return withScratchFile(async ({ fd, path }) => {
    if (wholeSize > LARGEST_CUT_DISK || entriesAt >= input.size) return "";
    ftruncateSync(fd, wholeSize);
    for (const at of [0, entriesAt]) writeSparse(fd, input.read(at, MIB), at);
    return list(path, sectorSize);
  });
}

function unescaped(text: string): string {
  const bytes = text.replace(/\\x([0-9a-f]{2})/g, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(bytes, "latin1").toString();
}

export const isSwap = (volume: Bytes): boolean =>
  [4096, 16384, 65536].some((page) => volume.has(page - 10, "SWAPSPACE2"));
