import fs from "node:fs";
import { promisify } from "node:util";
import { MIB } from "../../support/limits.ts";

const SYNC_BYTES = 16 * MIB;

/**
 * Runs `write`, which tells of the bytes that it writes to `fd`, and syncs them meanwhile. The disk then works while
 * we copy, and the last sync has little left to do.
 */
export async function withFlushing(
  fd: number,
  write: (wrote: (bytes: number) => void) => Promise<void>,
): Promise<void> {
  const isFile = fs.fstatSync(fd).isFile();
  let syncing = Promise.resolve();
  let isSyncing = false;
  let unsynced = 0;
  await write((bytes) => {
    unsynced += bytes;
    if (!isFile || isSyncing || unsynced < SYNC_BYTES) return;
    [isSyncing, unsynced] = [true, 0];
    // The kernel reports a failed write to one sync only, so a failure stays here until the end.
    syncing = promisify(fs.fdatasync)(fd).then(() => {
      isSyncing = false;
    });
    syncing.catch(() => {});
  }).finally(() => syncing);
}
