import { closeSync, linkSync, lstatSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import type { Image } from "../../image/image.ts";
import { Refusal, systemCode } from "../../support/errors.ts";
import { openLocked } from "../../support/lock.ts";
import { removeOnExit, removeScratch } from "../../support/scratch.ts";
import { noteWaiting, patience, requireWritable } from "../core/lock.ts";

const MARK = "kmodtrim holds this lock. If it was killed, run it again.\n";

/**
 * pacman's lock is that db.lck exists, so a kill leaves it behind. Ours has a mark in it, and our runs take turns by a
 * lock on its folder: a marked file that one of them finds is stale.
 */
export async function withPacmanLock<T>(image: Image, database: string, use: () => Promise<T>): Promise<T> {
  const folder = image.hostFile(database) as string;
  const lock = `${folder}/db.lck`;
  requireWritable(folder, image.name);
  const turn = await openLocked(folder, "r", "exclusive");
  try {
    const deadline = Date.now() + patience() * 1000;
    const holder = `${lock} exists, so pacman is running or was killed`;
    for (let tries = 0; !take(lock); tries++) {
      if (Date.now() >= deadline)
        throw new Refusal(
          "busy",
          holder,
          "run again when it has finished, or remove that file if no pacman is running",
        );
      if (tries === 0) noteWaiting(holder);
      await setTimeout(100);
    }
    removeOnExit(lock);
    try {
      return await use();
    } finally {
      removeScratch(lock);
    }
  } finally {
    closeSync(turn);
  }
}

/** A link makes the file appear with its mark, or not at all. */
function take(lock: string): boolean {
  const staged = `${lock}.kmodtrim`;
  rmSync(staged, { force: true });
  const found = lstatSync(lock, { throwIfNoEntry: false });
  if (found) return found.isFile() && found.size === MARK.length && readFileSync(lock, "latin1") === MARK;
  try {
    writeFileSync(staged, MARK, { flag: "wx", flush: true });
    linkSync(staged, lock);
    return true;
  } catch (error) {
    if (systemCode(error) !== "EEXIST") throw error;
    return false;
  } finally {
    rmSync(staged, { force: true });
  }
}
