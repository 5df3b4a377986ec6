// Alpine's modloop and a kernel's folder by itself have modules and no root. They show as a root that has no more.
import { childOf } from "../../../support/file-names.ts";
import { unsupported } from "../../bytes/bytes.ts";
import type { Entry, Storage } from "../../tree/storage.ts";

/** Where the modules lie in the storage. */
export interface ModulesLayout {
  /** By version, each kernel's folder. */
  kernels: ReadonlyMap<string, string>;
  firmware?: string;
}

const FOLDER: Entry = { type: "folder", size: 0, mode: 0o755, uid: 0, gid: 0 };
const RECORDS = "/var/lib/kmodtrim";
/** In a kernel's folder, so that nothing appears beside it that would pass for another kernel. */
const STORED_RECORDS = ".kmodtrim";

const isWithin = (path: string, folder: string): boolean => `${path}/`.startsWith(childOf(folder, ""));

/** `beforeChange` runs if a commit changes anything. */
export function asRoot(storage: Storage, name: string, layout: ModulesLayout, beforeChange: () => void): Storage {
  const records = Array.from(layout.kernels.values(), (folder) => childOf(folder, STORED_RECORDS));
  const places = [
    ...Array.from(layout.kernels, ([version, stored]) => ({ shown: `/lib/modules/${version}`, stored })),
    ...(layout.firmware ? [{ shown: "/lib/firmware", stored: layout.firmware }] : []),
    { shown: RECORDS, stored: records.find((path) => storage.entry(path)) ?? (records[0] as string) },
  ];
  const storedPath = (path: string): string | undefined => {
    const place = places.find(({ shown }) => isWithin(path, shown));
    if (!place) return undefined;
    return path === place.shown ? place.stored : childOf(place.stored, path.slice(place.shown.length + 1));
  };
  const stored = (path: string): string => {
    const found = storedPath(path);
    if (found !== undefined) return found;
    throw unsupported(`${name} holds only modules, and has no place for ${path}`, "do this in the root that uses them");
  };
  const moved = <Change extends { path: string }>(change: Change): Change => ({ ...change, path: stored(change.path) });
  const entry = (path: string): Entry | undefined => {
    const found = storedPath(path);
    if (found !== undefined) return storage.entry(found);
    return places.some(({ shown }) => isWithin(shown, path)) ? FOLDER : undefined;
  };
  const children = (path: string): string[] => {
    const found = storedPath(path);
    if (found !== undefined) return storage.children(found).filter((child) => child !== STORED_RECORDS);
    const ways = places.map(({ shown }) => shown).filter((shown) => isWithin(shown, path) && entry(shown));
    return [...new Set(ways.map((shown) => shown.slice(childOf(path, "").length).replace(/\/.*/, "")))];
  };
  return {
    raw: storage.raw,
    time: storage.time,
    features: storage.features,
    notes: storage.notes,
    storedPath,
    entry,
    children,
    content: (path, room) => storage.content(stored(path), room),
    extents: (path) => storage.extents?.(stored(path)),
    hostFile: (path) => (storedPath(path) === undefined ? undefined : storage.hostFile?.(stored(path))),
    commit: async (changes, output) => {
      const [writes, removals] = [changes.writes.map(moved), changes.removals.map(moved)];
      if (writes.length + removals.length > 0) beforeChange();
      await storage.commit?.({ ...changes, writes, removals }, output);
    },
  };
}
