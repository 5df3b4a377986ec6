import { spawnSync } from "node:child_process";
import { closeSync, constants, fstatSync, mkdirSync, openSync, rmSync, statSync } from "node:fs";
import { systemCode } from "./errors.ts";
import { printable } from "./text.ts";
import { requireTool, runTool, type Tool } from "./tools.ts";
import { traceTool } from "./trace.ts";

const FLOCK: Tool = { command: "flock", package: "util-linux" };

/**
 * Opens `path` and locks it until the descriptor is closed. Node.js has no flock(2), so flock(1) locks a descriptor
 * that it inherits. The kernel drops the lock with this process, so none is ever stale, and it needs no lock file.
 */
export async function openLocked(path: string, flags: string | number, mode: "shared" | "exclusive"): Promise<number> {
  for (;;) {
    const fd = openSync(path, flags);
    try {
      await lock(fd, path, mode === "shared" ? "-s" : "-x");
      // The holder may have renamed a new file over the one that we waited for.
      if (statSync(path, { throwIfNoEntry: false })?.ino === fstatSync(fd).ino) return fd;
    } catch (error) {
      closeSync(fd);
      throw error;
    }
    closeSync(fd);
  }
}

/**
 * Makes the folder `path`, and locks it until the descriptor is closed. Its holder removes it before that. So runs
 * take turns, and whatever is there unlocked was left by a run that was killed, and goes.
 */
export async function makeLockedFolder(path: string): Promise<number> {
  const { O_RDONLY, O_NOFOLLOW, O_NONBLOCK } = constants;
  for (;;) {
    let isNew = true;
    try {
      mkdirSync(path);
    } catch (error) {
      if (systemCode(error) !== "EEXIST") throw error;
      isNew = false;
    }
    const fd = await openLocked(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, "exclusive").catch((error: unknown) => {
      if (systemCode(error) !== "ENOENT") throw error;
    });
    if (fd === undefined) continue;
    if (isNew) return fd;
    try {
      rmSync(path, { recursive: true, force: true, maxRetries: 3 });
    } finally {
      closeSync(fd);
    }
  }
}

async function lock(fd: number, path: string, flag: string): Promise<void> {
  // The lock is nearly always free, and taking it this way is quicker.
  const args = [flag, "-n", "3"];
  traceTool(FLOCK.command, args);
  if (spawnSync(requireTool(FLOCK), args, { stdio: ["ignore", "ignore", "ignore", fd] }).status === 0) return;
  if (process.stderr.isTTY) process.stderr.write(`waiting for another process to unlock ${printable(path)}\n`);
  await runTool(FLOCK, [flag, "3"], { stdio: ["ignore", "ignore", "pipe", fd] });
}
