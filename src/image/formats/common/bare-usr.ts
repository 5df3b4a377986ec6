import type { Entry, Storage } from "../../tree/storage.ts";

const USR: Entry = { type: "link", size: 1, mode: 0o777, uid: 0, gid: 0, target: "/" };

/** Where /lib links into /usr, a filesystem for /usr has lib/modules just as a root does. */
export function isBareUsr(storage: Storage): boolean {
  const has = (...paths: string[]): boolean => paths.some((path) => storage.entry(path));
  return !has("/usr", "/proc", "/dev") && has("/share", "/lib/os-release");
}

/** Its files name each other by paths that start with /usr, so a link of that name shows, which is never stored. */
export function withUsrLink(storage: Storage): Storage {
  return {
    raw: storage.raw,
    time: storage.time,
    features: storage.features,
    notes: storage.notes,
    entry: (path) => (path === "/usr" ? USR : storage.entry(path)),
    children: (path) => [...storage.children(path), ...(path === "/" ? ["usr"] : [])],
    content: storage.content.bind(storage),
    extents: storage.extents?.bind(storage),
    commit: storage.commit?.bind(storage),
  };
}
