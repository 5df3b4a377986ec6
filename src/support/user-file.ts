import { closeSync, existsSync, mkdirSync, openSync, readSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { Refusal, systemCode } from "./errors.ts";
import { LIMITS, tooLarge } from "./limits.ts";
import { trace } from "./trace.ts";

/** A file of the host that the user named. `-` is standard input. */
export function readUserFile(path: string, limit: number = LIMITS.configurationBytes): Buffer {
  trace(`read ${path}`);
  const fd = path === "-" ? 0 : openSync(path, "r");
  const chunks: Buffer[] = [];
  let total = 0;
  try {
    for (;;) {
      const chunk = readChunk(fd, path);
      if (chunk.length === 0) return Buffer.concat(chunks);
      total += chunk.length;
      if (total > limit) throw tooLarge(path, limit);
      chunks.push(chunk);
    }
  } finally {
    if (fd !== 0) closeSync(fd);
  }
}

function readChunk(fd: number, path: string): Buffer {
  const chunk = Buffer.allocUnsafe(65536);
  for (;;) {
    try {
      return chunk.subarray(0, readSync(fd, chunk));
    } catch (error) {
      if (systemCode(error) === "EISDIR") throw new Refusal("bad-input", `${path} is a folder`, "name a file");
      if (systemCode(error) !== "EAGAIN") throw error;
      // A pipe that another process set to non-blocking has nothing yet.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    }
  }
}

/**
 * Makes a folder that the user named, and those above it. Node.js's own recursive mkdir never returns where a folder
 * can't have new ones, as in /proc.
 */
export function makeFolders(path: string): void {
  if (!existsSync(dirname(path))) makeFolders(dirname(path));
  try {
    mkdirSync(path);
  } catch (error) {
    // It was there already, or another run has just made it.
    if (systemCode(error) !== "EEXIST" || !statSync(path, { throwIfNoEntry: false })?.isDirectory()) throw error;
  }
}
