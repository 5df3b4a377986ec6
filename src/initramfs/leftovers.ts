import { afterZeros, bufferBytes } from "../image/cpio/bytes.ts";
import { readArchive, startsArchive } from "../image/cpio/newc.ts";
import { type Packing, packingOf } from "../image/cpio/packing.ts";
import type { Image } from "../image/image.ts";
import { moduleName } from "../modules/names.ts";
import { initramfsFiles, readInitramfs, versionInName } from "../needs/root/initramfs-files.ts";
import type { KernelOutcome } from "../plan/outcome.ts";
import { Refusal } from "../support/errors.ts";
import { LIMITS } from "../support/limits.ts";
import { startTool } from "../support/tools.ts";

const MODULES = "lib/modules/";
/** A member's name ends with a zero byte, which tells it from a path in an index or a script. */
const MODULE_MEMBER = /^lib\/modules\/([^/\0]+)\/[^\0\s]*\.ko(\.\w+)?\0/;
const LONGEST_NAME = 512;

/** The initramfs images that hold a module which this prune removes from the root. Each is read only up to the first. */
export async function unprunedInitramfs(
  image: Image,
  kernels: readonly KernelOutcome[],
): Promise<{ path: string; bytes: number }[]> {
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
  for (const path of initramfsFiles(image)) {
    const named = versionInName(path, [...removed.keys()]);
    if (named !== undefined && removed.get(named)?.size === 0) continue;
    try {
      const archive = await readInitramfs(image, path);
      if (archive && (await anyPart(archive, holdsRemoved))) found.push({ path, bytes: image.stat(path)?.size ?? 0 });
    } catch (error) {
      // This is only advice, and a prune that leaves the initramfs alone has no reason to fail over it.
      if (!(error instanceof Refusal)) throw error;
    }
  }
  return found;
}

/** Plain archives come first: the microcode, and on Debian 13 the modules. */
async function anyPart(whole: Buffer, test: (bytes: Buffer) => boolean): Promise<boolean> {
  let rest = whole;
  while (startsArchive(rest)) {
    const { end } = readArchive(bufferBytes(rest), 0, "the initramfs");
    if (test(rest.subarray(0, end))) return true;
    rest = rest.subarray(afterZeros(bufferBytes(rest), end));
  }
  const packing = packingOf(rest);
  return packing !== undefined && anyUnpacked(packing, rest, test);
}

async function anyUnpacked({ tool }: Packing, stream: Buffer, test: (bytes: Buffer) => boolean): Promise<boolean> {
  const { child } = startTool(tool, ["-dc"]);
  child.stdin?.end(stream);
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
    child.kill();
  }
}
