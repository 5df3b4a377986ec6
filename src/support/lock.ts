import { closeSync, fstatSync, openSync, statSync } from "node:fs";
import { runTool, type Tool } from "./tools.ts";

const FLOCK: Tool = { command: "flock", package: "util-linux" };

/**
 * Opens `path` and locks it until the descriptor is closed. Node.js has no flock(2), so flock(1) locks a descriptor
 * that it inherits. The kernel drops the lock with this process, so none is ever stale, and it needs no lock file.
 */
export async function openLocked(path: string, flags: string | number, mode: "shared" | "exclusive"): Promise<number> {
  for (;;) {
    const fd = openSync(path, flags);
    try {
      const notice = setTimeout(() => {
        if (process.stderr.isTTY) process.stderr.write(`waiting for another process to unlock ${path}\n`);
      }, 2000);
      await runTool(FLOCK, [mode === "shared" ? "-s" : "-x", "3"], { stdio: ["ignore", "ignore", "pipe", fd] }).finally(
        () => clearTimeout(notice),
      );
      // The holder may have renamed a new file over the one that we waited for.
      if (statSync(path, { throwIfNoEntry: false })?.ino === fstatSync(fd).ino) return fd;
    } catch (error) {
      closeSync(fd);
      throw error;
    }
    closeSync(fd);
  }
}
