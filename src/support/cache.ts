import { createHash, randomUUID } from "node:crypto";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { dirname, isAbsolute, join } from "node:path";
import { describeError } from "./errors.ts";
import { removeOnExit, removeScratch } from "./scratch.ts";
import { makeFolders } from "./user-file.ts";

const SUM_BYTES = 32;

function sha256(bytes: Buffer | string): Buffer {
  return createHash("sha256").update(bytes).digest();
}

function entryPath(name: string, inputs: readonly (Buffer | string)[]): string {
  const given = process.env.XDG_CACHE_HOME ?? "";
  const key = sha256(Buffer.concat(inputs.map(sha256))).toString("hex");
  return join(isAbsolute(given) ? given : join(homedir(), ".cache"), "kmodtrim", `${name}-${key}`);
}

/**
 * What `build` gave for the same inputs, or else gives now. An entry is renamed into place, so runs at the same time
 * need no lock, and it starts with its checksum, so a damaged one is built again. `onUnstored` gets the end of a
 * sentence about an entry that can't be written.
 */
export async function throughCache(
  name: string,
  inputs: readonly (Buffer | string)[],
  build: () => Promise<Buffer>,
  onUnstored: (predicate: string) => void,
): Promise<Buffer> {
  try {
    const entry = readFileSync(entryPath(name, inputs));
    if (sha256(entry.subarray(SUM_BYTES)).equals(entry.subarray(0, SUM_BYTES))) return entry.subarray(SUM_BYTES);
  } catch {
    // Whatever keeps it from being read, building is the answer.
  }
  const bytes = await build();
  try {
    store(entryPath(name, inputs), Buffer.concat([sha256(bytes), bytes]));
  } catch (error) {
    onUnstored(`is not cached (${describeError(error)}); XDG_CACHE_HOME moves the cache`);
  }
  return bytes;
}

function store(path: string, entry: Buffer): void {
  makeFolders(dirname(path));
  const partial = `${path}.${randomUUID()}`;
  removeOnExit(partial);
  writeFileSync(partial, entry);
  renameSync(partial, path);
  removeScratch(partial);
}
