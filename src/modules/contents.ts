import { availableParallelism } from "node:os";
import { COMPRESSIONS, type Compression, compressionOf } from "../image/bytes/compression.ts";
import type { Image } from "../image/image.ts";
import { Refusal } from "../support/errors.ts";
import { LIMITS, MIB } from "../support/limits.ts";
import { Elf, unreadable } from "./elf.ts";
import type { ModuleFile } from "./kernels.ts";
import { isBomb, TOO_LARGE } from "./stated-size.ts";
import { Unpacker } from "./unpacker.ts";

/** Gets each module's uncompressed bytes. They are only lent, and the next module may overwrite them. */
export type Visit = (file: string, bytes: Buffer) => void;

/** Starting a tool from a large process is slow, so each gets much. */
const BATCH = { bytes: 6 * MIB, files: 400 };
const LENT_BYTES = 8 * MIB;

export function readModuleFile(image: Image, file: string, room?: (size: number) => Buffer): Buffer {
  const bytes = image.read(file, LIMITS.moduleBytes, room);
  if (!bytes)
    throw new Refusal("missing-file", `${file} is missing from ${image.name}`, "reinstall it from its package");
  return bytes;
}

/**
 * Reads module files in no set order, decompressing on every core. One that can't be read, or that `visit` refuses,
 * stops it, by name, unless `onRefusal` takes that.
 */
export async function readModules(
  image: Image,
  files: readonly string[],
  visit: Visit,
  onRefusal: (file: string, refusal: Refusal) => void = (_, refusal) => {
    throw refusal;
  },
): Promise<void> {
  let made: Unpacker | undefined;
  const unpacker = (): Unpacker => {
    made ??= new Unpacker();
    return made;
  };
  // A new buffer for each module would cost more than reading it, in page faults and collections.
  let lent = Buffer.alloc(0);
  const room = (size: number): Buffer => {
    if (size > lent.length) lent = Buffer.allocUnsafe(Math.max(size, LENT_BYTES));
    return lent.subarray(0, size);
  };
  const guarded: Visit = (file, bytes) => {
    try {
      visit(file, bytes);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      onRefusal(file, error);
    }
  };

  const readPacked = async (compression: Compression, members: [file: string, bytes: Buffer][]): Promise<void> => {
    for (let rest = members; rest.length > 0; ) {
      const inputs = rest.map(([, bytes]) => bytes);
      const { count, failure } = await unpacker().unpackBytes(compression, inputs, (index, bytes) =>
        guarded(rest[index]?.[0] ?? "", bytes),
      );
      const [suspect, ...later] = rest.slice(count);
      if (!suspect) return;
      // A tool that fails may not have written all that came before, so only a run by itself convicts a module.
      if (rest.length > 1) await readPacked(compression, [suspect]);
      else onRefusal(suspect[0], unreadable(image.describe(suspect[0]), failure));
      rest = later;
    }
  };

  const readBatch = async (all: string[]): Promise<void> => {
    const bombs = all.filter((file) => isBomb(image, file));
    for (const file of bombs) onRefusal(file, unreadable(image.describe(file), TOO_LARGE));
    const batch = all.filter((file) => !bombs.includes(file));
    if (batch.length === 0) return;
    // The quick way trusts the names, and has the tool open the files itself.
    const named = COMPRESSIONS.find(({ endings }) => batch.every((file) => endings.test(file)));
    const paths = named
      ? batch.flatMap((file) => (image.stat(file)?.type === "file" && image.hostFile(file)) || [])
      : [];
    const take = (index: number, bytes: Buffer): void => guarded(batch[index] ?? "", bytes);
    if (named && paths.length === batch.length && (await unpacker().unpackFiles(named, paths, take))) return;

    const packed = new Map(COMPRESSIONS.map((compression) => [compression, [] as [string, Buffer][]]));
    for (const file of batch) {
      const bytes = readModuleFile(image, file, room);
      const compression = compressionOf(bytes);
      if (compression) packed.get(compression)?.push([file, Buffer.from(bytes)]);
      else guarded(file, bytes);
    }
    for (const [compression, members] of packed) await readPacked(compression, members);
  };

  // One more than the cores, so that none idles while this process reads a tool's output.
  const workers = availableParallelism() + 1;
  const batches = batchesOf(image, files, workers);
  const worker = async (): Promise<void> => {
    for (const batch of batches) await readBatch(batch);
  };
  const results = await Promise.allSettled(Array.from({ length: workers }, worker));
  made?.close();
  for (const result of results) if (result.status === "rejected") throw result.reason;
}

/** The same for modules that are wanted as ELF files. */
export async function readElves(
  image: Image,
  modules: readonly ModuleFile[],
  visit: (module: ModuleFile, elf: Elf, bytes: Buffer) => void,
  onRefusal?: (module: ModuleFile, refusal: Refusal) => void,
): Promise<void> {
  const byFile = new Map(modules.map((module) => [module.file, module]));
  const moduleAt = (file: string): ModuleFile => byFile.get(file) as ModuleFile;
  if (byFile.size === 0) return;
  await readModules(
    image,
    [...byFile.keys()],
    (file, bytes) => visit(moduleAt(file), new Elf(bytes, image.describe(file)), bytes),
    onRefusal && ((file, refusal) => onRefusal(moduleAt(file), refusal)),
  );
}

/** The batches shrink towards the end, so that the workers finish together. */
function* batchesOf(image: Image, files: readonly string[], workers: number): Generator<string[]> {
  const sizes = files.map((file) => image.stat(file)?.size ?? 0);
  let left = sizes.reduce((sum, size) => sum + size, 0);
  const least = Math.min(MIB, left / workers);
  for (let start = 0, end = 0; start < files.length; start = end) {
    const goal = left - Math.min(BATCH.bytes, Math.max(least, left / workers));
    do left -= sizes[end++] ?? 0;
    while (end < files.length && end - start < BATCH.files && left > goal);
    yield files.slice(start, end);
  }
}
