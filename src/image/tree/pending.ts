import { baseName, parentOf } from "../../support/file-names.ts";
import { remembered } from "../../support/remembered.ts";
import type { Entry, Removal, Storage, Write } from "./storage.ts";

/** A storage with the writes and removals that wait for its commit laid over it. Every path is a real one. */
export class Pending {
  readonly writes = new Map<string, Write>();
  readonly removals = new Map<string, Removal>();
  /** By folder, so that listing one takes no look-up of each of its paths. */
  private readonly addedNames = new Map<string, Set<string>>();
  private readonly removedNames = new Map<string, Set<string>>();
  private turn = 0;

  constructor(private readonly storage: Storage) {}

  get isEmpty(): boolean {
    return this.writes.size + this.removals.size === 0;
  }

  readonly entry = (real: string): Entry | undefined => {
    if (this.isEmpty) return this.storage.entry(real);
    if (this.removals.has(real)) return undefined;
    return this.writes.get(real)?.entry ?? this.storage.entry(real);
  };

  /** The names in a folder, in no set order. */
  children(folder: string): string[] {
    const stored = this.storage.entry(folder)?.type === "folder" ? this.storage.children(folder) : [];
    const removed = this.removedNames.get(folder);
    const left = removed ? stored.filter((name) => !removed.has(name)) : stored;
    return [...left, ...(this.addedNames.get(folder) ?? [])];
  }

  /** Writing what is already there is no change. */
  put(write: Write): void {
    const { path } = write;
    const stored = this.storage.entry(path);
    if (this.removals.delete(path)) namesBeside(this.removedNames, path).delete(baseName(path));
    if (stored && this.isSame(stored, write)) this.writes.delete(path);
    else this.writes.set(path, write);
    if (!stored) namesBeside(this.addedNames, path).add(baseName(path));
  }

  /** A folder must have been emptied. */
  remove(path: string): void {
    if (this.writes.delete(path)) namesBeside(this.addedNames, path).delete(baseName(path));
    const stored = this.storage.entry(path);
    if (!stored) return;
    this.removals.set(path, { path, type: stored.type, turn: this.turn });
    namesBeside(this.removedNames, path).add(baseName(path));
  }

  nextTurn(): void {
    this.turn++;
  }

  private isSame(stored: Entry, { path, entry, data, large, time }: Write): boolean {
    if (stored.type !== entry.type || large || time !== undefined) return false;
    if (entry.type !== "file") return stored.target === entry.target;
    return stored.mode === entry.mode && stored.size === data.length && this.storage.content(path).equals(data);
  }
}

function namesBeside(byFolder: Map<string, Set<string>>, path: string): Set<string> {
  return remembered(byFolder, parentOf(path), () => new Set());
}
