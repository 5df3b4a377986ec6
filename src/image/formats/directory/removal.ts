import fs from "node:fs";
import { fsPath, parentOf } from "../../../support/file-names.ts";
import { remembered } from "../../../support/remembered.ts";
import type { Removal } from "../../tree/storage.ts";

/** Removes files and folders of the root at `prefix`, one turn after the other. */
export async function removeFromDirectory(prefix: string, removals: readonly Removal[]): Promise<void> {
  const turns = new Map<number, Removal[]>();
  for (const removal of removals) remembered(turns, removal.turn, () => []).push(removal);
  for (const turn of turns.values()) await removeAtOnce(prefix, turn);
}

/**
 * Freeing blocks is most of a prune's time, and much of that is waiting. So all files go to the thread pool at once,
 * and each folder follows as soon as it is empty.
 */
function removeAtOnce(prefix: string, removals: readonly Removal[]): Promise<void> {
  const folders = new Map<string, { removal: Removal; holds: number }>();
  for (const removal of removals) if (removal.type === "folder") folders.set(removal.path, { removal, holds: 0 });
  for (const { path } of removals) {
    const parent = folders.get(parentOf(path));
    if (parent) parent.holds++;
  }

  return new Promise((resolve, reject) => {
    let running = 0;
    let failure: Error | null = null;
    const start = ({ path, type }: Removal): void => {
      running++;
      (type === "folder" ? fs.rmdir : fs.unlink)(fsPath(prefix + path), (error) => {
        failure ??= error;
        const parent = folders.get(parentOf(path));
        if (!error && parent && --parent.holds === 0) start(parent.removal);
        if (--running === 0) failure ? reject(failure) : resolve();
      });
    };
    for (const removal of removals) if (removal.type !== "folder" || !folders.get(removal.path)?.holds) start(removal);
  });
}
