import { Readable, type Writable } from "node:stream";
import type { Bytes } from "../image/bytes/bytes.ts";
import { afterZeros, readArchive, startsArchive } from "../image/formats/cpio/newc.ts";
import { type Packing, packingOf } from "../image/formats/cpio/packing.ts";
import { contentOf } from "../image/formats/uki/unified.ts";
import { moduleName } from "../modules/names.ts";
import type { KernelOutcome } from "../plan/kernel.ts";
import { Refusal } from "../support/errors.ts";
import { LIMITS } from "../support/limits.ts";
import { startTool } from "../support/tools.ts";
import type { UnifiedImage } from "../system/boot/setup.ts";
import { enterInitramfs, initramfsFiles, unifiedKernelImages, versionInName } from "../system/initramfs-files.ts";
import type { System } from "../system/system.ts";

const MODULES = "lib/modules/";
/** A member's name ends with a zero byte, which tells it from a path in an index or a script. */
const MODULE_MEMBER = /^lib\/modules\/([^/\0]+)\/[^\0\s]*\.ko(\.\w+)?\0/;
const LONGEST_NAME = 512;
const PART_BYTES = 256 * 1024;

/** The initramfs images that hold a module which this prune removes from the root. Each is read only up to the first. */
export async function unprunedInitramfs(
  system: System,
  kernels: readonly KernelOutcome[],
): Promise<{ path: string; bytes: number }[]> {
  const { image } = system;
  const removed = new Map(
    kernels.map(({ catalog, closure, removed }) => [
      catalog.version,
      new Set(removed.map(({ name }) => name).filter((name) => !closure.needed.has(name))),
    ]),
  );
  const holdsRemoved = (bytes: Buffer): boolean => {
    for (let at = bytes.indexOf(MODULES); at >= 0; at = bytes.indexOf(MODULES, at + 1)) {
      const [member, version = ""] = MODULE_MEMBER.exec(bytes.toString("latin1", at, at + LONGEST_NAME)) ?? [];
      if (member && removed.get(version)?.has(moduleName(member))) return true;
    }
    return false;
  };
  const found: { path: string; bytes: number }[] = [];
  const unsigned = unifiedKernelImages(system).filter(({ signature, damage }) => !signature && !damage);
  const files: Pick<UnifiedImage, "path" | "initramfs">[] = initramfsFiles(system).map((path) => ({ path }));
  for (const { path, initramfs } of [...files, ...unsigned.filter((each) => each.initramfs)]) {
    const named = versionInName(path, [...removed.keys()]);
    if (named !== undefined && removed.get(named)?.size === 0) continue;
    try {
      const inner = await enterInitramfs(image, path, { warn: () => {} });
      const bytes = inner && (initramfs ? contentOf(inner.bytes, initramfs) : inner.bytes);
      if (bytes && (await anyPart(bytes, holdsRemoved))) found.push({ path, bytes: image.stat(path)?.size ?? 0 });
    } catch (error) {
      // This is only advice, and a prune that leaves the initramfs alone has no reason to fail over it.
      if (!(error instanceof Refusal)) throw error;
    }
  }
  return found;
}

/** The modules may be in a plain archive: before the compressed one on Debian 13, and after it under mkosi. */
async function anyPart(file: Bytes, test: (bytes: Buffer) => boolean, start = 0): Promise<boolean> {
  let at = afterZeros(file, start);
  const head = (): Buffer => file.read(at, 16);
  while (startsArchive(head())) {
    const { members, end } = readArchive(file, at);
    if (members.some(({ name }) => test(Buffer.from(`${name}\0`)))) return true;
    at = afterZeros(file, end);
  }
  const packing = packingOf(head());
  if (!packing) return false;
  if (await anyUnpacked(packing, file.chunks(at, PART_BYTES), test)) return true;
  return start === 0 && anyPart(file, test, at + streamLength(packing, file.read(at, LIMITS.initramfsBytes)));
}

/** All of the bytes where only unpacking would tell, or where the stream is cut. */
function streamLength({ length }: Packing, bytes: Buffer): number {
  try {
    return length?.(bytes) ?? bytes.length;
  } catch {
    return bytes.length;
  }
}

async function anyUnpacked(
  { tool }: Packing,
  parts: Iterable<Buffer>,
  test: (bytes: Buffer) => boolean,
): Promise<boolean> {
  const { child } = startTool(tool, ["-dc"]);
  // The tool takes only as much as it needs for what we read of its output.
  const feed = Readable.from(parts, { highWaterMark: 1 }).on("error", () => child.kill());
  feed.pipe(child.stdin as Writable);
  let tail: Buffer = Buffer.alloc(0);
  let unpacked = 0;
  try {
    for await (const chunk of (child.stdout ?? []) as AsyncIterable<Buffer>) {
      if (test(chunk) || test(Buffer.concat([tail, chunk.subarray(0, LONGEST_NAME)]))) return true;
      tail = chunk.subarray(-LONGEST_NAME);
      unpacked += chunk.length;
      if (unpacked > LIMITS.initramfsBytes) break;
    }
    return false;
  } finally {
    feed.destroy();
    child.kill();
  }
}
