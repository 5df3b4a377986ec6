import fs from "node:fs";
import { basename, dirname, join } from "node:path";
import { promisify } from "node:util";
import { naming, systemCode } from "../../support/errors.ts";
import { makeLockedFolder } from "../../support/lock.ts";
import { removeOnExit, removeScratch, unsharedPath } from "../../support/scratch.ts";
import type { OpenFile } from "./bytes.ts";

/** Fills an empty file. */
export type Fill = (file: OpenFile) => Promise<void>;

/** The new file is made in a folder beside its place, where the tools of no other run can name it. */
export async function replaceFile(
  name: string,
  path: string,
  existing: fs.Stats | undefined,
  fill: Fill,
): Promise<void> {
  const folder = join(dirname(path), `.${basename(path)}.kmodtrim-new`);
  const lock = await makeLockedFolder(folder);
  removeOnExit(folder);
  try {
    const staged = unsharedPath(folder);
    await naming(name, async () => {
      const fd = fs.openSync(staged, "wx+");
      try {
        if (existing) fs.fchmodSync(fd, (existing.mode & 0o777) | 0o600);
        if (existing && process.getuid?.() === 0) fs.fchownSync(fd, existing.uid, existing.gid);
        await fill({ fd, path: staged });
        // Only now may it become read-only, as a tool opens it by its path.
        if (existing) fs.fchmodSync(fd, existing.mode & 0o777);
        await promisify(fs.fsync)(fd);
      } finally {
        fs.closeSync(fd);
      }
    });
    fs.renameSync(staged, path);
    syncFolder(dirname(path));
  } finally {
    try {
      removeScratch(folder);
    } finally {
      fs.closeSync(lock);
    }
  }
}

export function syncFolder(folder: string | Buffer): void {
  const fd = fs.openSync(folder, "r");
  try {
    fs.fsyncSync(fd);
  } catch (error) {
    // Some network and FUSE filesystems can't sync a folder.
    if (systemCode(error) !== "EINVAL") throw error;
  } finally {
    fs.closeSync(fd);
  }
}
