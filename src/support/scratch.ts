import { accessSync, constants, mkdtempSync, rmSync, statfsSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { Refusal, systemCode } from "./errors.ts";
import { MIB } from "./limits.ts";
import { findTool, startTool, type Tool } from "./tools.ts";

const RM: Tool = { command: "rm", package: "coreutils" };

const leftovers = new Set<string>();
const removals = new Set<Promise<void>>();
let watchingExit = false;

/** Has `path` removed when the process exits, unless it is removed before. */
export function removeOnExit(path: string): void {
  if (!watchingExit) {
    process.on("exit", () => {
      for (const leftover of leftovers) removeScratch(leftover);
    });
  }
  watchingExit = true;
  leftovers.add(path);
}

export function removeScratch(path: string): void {
  leftovers.delete(path);
  rmSync(path, { recursive: true, force: true, maxRetries: 3 });
}

/** For a folder of many files, which another core can remove while we go on. `scratchRemoved` waits for that. */
export function removeScratchSoon(path: string): void {
  if (!findTool(RM)) return void removeScratch(path);
  const removal = startTool(RM, ["-rf", "--", path], { stdio: "ignore" }).done.then(
    () => void leftovers.delete(path),
    // It is still noted, so the exit tries again.
    () => {},
  );
  removals.add(removal);
  removal.then(() => removals.delete(removal));
}

export async function scratchRemoved(): Promise<void> {
  await Promise.all(removals);
}

/** A private folder. One for whole images goes to /var/tmp, as /tmp is often in memory; TMPDIR moves both. */
export function makeScratch(size: "small" | "large" = "small"): string {
  const parent = size === "large" && !process.env.TMPDIR && isWritable("/var/tmp") ? "/var/tmp" : tmpdir();
  try {
    const folder = resolve(mkdtempSync(join(parent, "kmodtrim-")));
    removeOnExit(folder);
    return folder;
  } catch (error) {
    if (systemCode(error) !== "ENOSPC") throw error;
    throw fullScratch(parent, "no folder can be made there");
  }
}

function fullScratch(parent: string, cause: string): Refusal {
  const message = `no space left for scratch files in ${parent} (${cause})`;
  return new Refusal("no-space", message, "free some, or point TMPDIR at a larger disk");
}

/**
 * The error to give for work that failed with scratch files in `folder`. On a full disk some tools speak only of a
 * short write, and others leave a cut file and exit 0. So the disk itself is asked, before the files are removed.
 */
export function blameFullScratch(error: unknown, folder: string | undefined): unknown {
  if (folder === undefined || !(error instanceof Refusal) || error.code !== "tool-failed") return error;
  const { blocks, bavail, bsize, files, ffree } = statfsSync(dirname(folder));
  // A filesystem with no fixed size or number of files gives zero for both counts.
  const isFull = (blocks > 0 && bavail * bsize < MIB) || (files > 0 && ffree === 0);
  return isFull ? fullScratch(dirname(folder), error.message) : error;
}

export async function withScratch<T>(use: (folder: string) => Promise<T>, size?: "small" | "large"): Promise<T> {
  const folder = makeScratch(size);
  try {
    return await use(folder);
  } catch (error) {
    throw blameFullScratch(error, folder);
  } finally {
    removeScratch(folder);
  }
}

/**
 * A path in `folder` that no other run has. A tool may outlive a run that was killed, and still write to the file that
 * it has open or open the path that it was given. So neither a file nor a path that a tool has seen is used again.
 */
export function unsharedPath(folder: string): string {
  return `${folder}/${process.pid}-${Math.random().toString(36).slice(2)}`;
}

export function isWritable(folder: string): boolean {
  try {
    accessSync(folder, constants.W_OK);
    return true;
  } catch {
    return false;
  }
}
