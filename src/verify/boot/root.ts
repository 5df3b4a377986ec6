import { appendFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { aligned, newMember, writeArchive } from "../../image/formats/cpio/newc.ts";
import type { Image, Write } from "../../image/image.ts";
import { withImage } from "../../image/open.ts";
import { fullMode } from "../../image/tree/storage.ts";
import { assetPath } from "../../support/assets.ts";
import { Refusal } from "../../support/errors.ts";
import { encodeName } from "../../support/file-names.ts";
import { LIMITS, MIB } from "../../support/limits.ts";
import { removeScratch } from "../../support/scratch.ts";
import { megabytes } from "../../support/text.ts";
import { FAKEROOT, requireTool, runTool, SHELL, searchPath, type Tool, ToolFailure } from "../../support/tools.ts";
import { findInit, installAgent, type Tasks } from "./agent.ts";
import { type Layout, partitionNode } from "./fstab.ts";
import { type Hardware, isRepacked, type Subject } from "./hardware.ts";
import type { Disk, Machine } from "./machines.ts";
import { otherDisksOf } from "./other-disks.ts";

/** The throw-away root, with the agent in it. */
export interface Root {
  /** Its name in the scratch folder. */
  file: string;
  layout: Layout;
  mebibytes: number;
}

const COPY: Tool = { command: "cp", package: "coreutils" };
const PACKERS = { ext4: { command: "mke2fs", package: "e2fsprogs" }, cpio: { command: "cpio", package: "cpio" } };
const TAR: Tool = { command: "tar", package: "tar" };
const FILE = "root.raw";
const GUEST_MEBIBYTES = 1024;
const FREE_KIBIBYTES = 1024 * 1024;

export function makeRoot(subject: Subject, { machine, disk }: Hardware, tasks: Tasks): Promise<Root> {
  const { image } = subject;
  if (["/proc/self", "/sys/kernel"].some((path) => image.format.isInPlace && image.lstat(path))) {
    throw new Refusal(
      "busy",
      `${image.name} is in use, with /proc or /sys mounted in it`,
      "unmount them, or boot a copy",
    );
  }
  return disk ? rootOnDisk(subject, machine, disk, tasks) : rootInMemory(subject, machine, tasks);
}

async function rootOnDisk(subject: Subject, machine: Machine, disk: Disk, tasks: Tasks): Promise<Root> {
  const { image, folder } = subject;
  const output = join(folder, FILE);
  if (isRepacked(image)) await pack(subject, "ext4", output);
  else await copyImage(image, output);
  const partition = image.raw?.partition;
  const layout = partition
    ? { root: partitionNode(disk.node, partition), disk: disk.node, isElsewhere: await otherDisksOf(output) }
    : { root: disk.node };
  const opening = { write: true, output, partition: subject.partition, warn: () => {} };
  await withImage(output, opening, async (copy) => {
    installAgent(copy, subject, layout, tasks);
    await copy.commit();
  });
  // QEMU takes only a power of two for the size of an SD card.
  if (disk.name === "sd") truncateSync(output, 2 ** Math.ceil(Math.log2(statSync(output).size)));
  return { file: FILE, layout, mebibytes: machine.board?.mebibytes ?? GUEST_MEBIBYTES };
}

async function rootInMemory(subject: Subject, machine: Machine, tasks: Tasks): Promise<Root> {
  const { image, folder } = subject;
  const { bytes } = extent(image);
  // The archive and the files are in memory together, and the files may take only half of what is left.
  const limit = machine.board ? (machine.board.mebibytes * MIB) / 4 : LIMITS.memoryRootBytes;
  if (bytes > limit) {
    throw new Refusal(
      "cannot-boot",
      `${image.name} is for other hardware, or lacks an initramfs: it can't mount a disk of QEMU's ${machine.name}, and ${megabytes(bytes)} is too much to run from memory`,
      "add an initramfs with a disk's drivers, or use kmodtrim check",
    );
  }
  const output = join(folder, FILE);
  if (isRepacked(image)) await pack(subject, "cpio", output);
  else if (image.bundled) writeFileSync(output, image.bundled.initramfs.whole());
  else if (image.format.isInitramfs) await copyImage(image, output);
  else appendArchive(output, filesOf(image));
  // The kernel lets a later archive replace the files of an earlier one.
  const copy = image.original();
  installAgent(copy, subject, {}, tasks);
  appendArchive(output, copy.changes().writes);
  return {
    file: FILE,
    layout: {},
    mebibytes: machine.board?.mebibytes ?? GUEST_MEBIBYTES + Math.ceil((3 * bytes) / MIB),
  };
}

function* filesOf(image: Image): Generator<Write> {
  for (const [path, entry] of image.walk("/")) {
    if (entry.type !== "other")
      yield {
        path,
        entry,
        data: (entry.type === "file" && image.read(path, LIMITS.memoryRootBytes)) || Buffer.alloc(0),
      };
  }
}

/** Node.js would fill the holes, and keep a read-only mode. */
export async function copyImage(image: Image, output: string): Promise<void> {
  await runTool(COPY, ["--reflink=auto", "--no-preserve=mode", "--", rawPath(image), output]);
}

function rawPath(image: Image): string {
  return resolve(image.file ?? (image.hostFile("/") as string));
}

function extent(image: Image): { bytes: number; entries: number } {
  const entries = [...image.walk("/").values()];
  return { bytes: entries.reduce((sum, { size }) => sum + 4096 * Math.ceil(size / 4096), 0), entries: entries.length };
}

/** The system's own tools keep what `Image` doesn't show: hard links, times, devices and capabilities. */
async function pack({ image, folder }: Subject, kind: keyof typeof PACKERS, output: string): Promise<void> {
  const { asTar } = image.format;
  for (const tool of [PACKERS[kind], typeof asTar === "string" ? TAR : asTar]) if (tool) requireTool(tool);
  const converter = typeof asTar === "object" ? [asTar.command] : [];
  const { bytes, entries } = extent(image);
  const sizes = [Math.ceil((1.1 * bytes) / 1024) + entries + FREE_KIBIBYTES, entries + 65536].map(String);
  const source = asTar === "flattened" ? await image.flattened() : rawPath(image);
  const args = [assetPath("templates/boot/pack-root.sh"), source, kind, output, ...sizes, ...converter];
  // A folder that a user unpacked has lost its owners; fakeroot shows all of it as root's.
  const hasOwners = image.format.isInPlace && image.stat(findInit(image).path)?.uid === 0;
  const options = { cwd: folder, env: { PATH: searchPath().join(":"), TOP_FOLDER: image.topFolder ?? "" } };
  try {
    await (hasOwners ? runTool(SHELL, args, options) : runTool(FAKEROOT, ["--", "sh", ...args], options));
  } catch (error) {
    if (!(error instanceof ToolFailure)) throw error;
    const cause = error.complaint.split("\n").slice(0, 3).join("; ");
    const message = `cannot copy ${image.name} for the guest: ${cause}`;
    throw /Permission denied/.test(cause)
      ? new Refusal("no-permission", message, "run as root, or boot a tar of it")
      : new Refusal("tool-failed", message);
  }
  removeScratch(join(folder, "tree"));
}

/** Adds a cpio archive to an initramfs, or starts one. */
function appendArchive(file: string, writes: Iterable<Write>): void {
  const members = Array.from(writes, ({ path, entry, data }) => {
    const header = { mode: fullMode(entry), uid: entry.uid, gid: entry.gid };
    return newMember(path.slice(1), header, entry.target === undefined ? data : encodeName(entry.target));
  });
  const size = statSync(file, { throwIfNoEntry: false })?.size ?? 0;
  // Only four zeros tell the kernel where a part that is packed with lz4 ends.
  appendFileSync(file, Buffer.alloc(size > 0 ? aligned(size) + 4 - size : 0));
  appendFileSync(file, writeArchive(members));
}
