import type { Image } from "../../image/image.ts";
import { meaningfulLines } from "../../support/text.ts";
import { cleanPath } from "../core/path-lists.ts";

/** Where an image's opkg keeps its records. */
export interface Places {
  info: string;
  status: string;
  /** The feeds' lists of packages, if the configuration names a folder. */
  feeds?: string;
  locks: string[];
}

/** opkg's own, and that of OpenWrt's fork. */
const FOLDERS = ["/var/lib/opkg", "/usr/lib/opkg"];
/** It is chosen when opkg is built: Yocto's, opkg's own, and OpenWrt's. */
const LOCKS = ["/run/opkg.lock", "/var/run/opkg.lock", "/var/lock/opkg.lock"];

/** Undefined for an image with no records, such as one of Yocto's that has no package manager. */
export function findPlaces(image: Image): Places | undefined {
  const options = readOptions(image);
  const places = (option: string, name: string): string[] =>
    [options.get(option) ?? [], FOLDERS.map((folder) => `${folder}/${name}`)].flat();
  const [infos, statuses] = [places("info_dir", "info"), places("status_file", "status")];
  const info = infos.find((folder) => image.list(folder).some((name) => name.endsWith(".list")));
  // An unused status may lie in the other usual folder.
  const status = [options.get("status_file") ?? [], info?.replace(/[^/]*$/, "status") ?? [], statuses]
    .flat()
    .find((path) => image.stat(path));
  // OpenWrt's CLEAN_IPKG leaves nothing but the sums of the configuration files.
  if (!info && (!status || image.head(status, 10) === "Conffiles:")) return undefined;
  // Yocto's dpkg images have links from here to dpkg's own records.
  if (image.realPath(info ?? (status as string)).includes("/dpkg/")) return undefined;
  const lock = options.get("lock_file");
  return {
    info: info ?? (infos[0] as string),
    status: status ?? (statuses[0] as string),
    feeds: options.get("lists_dir"),
    locks: lock ? [lock] : LOCKS,
  };
}

/** The options as paths. The first value of each holds. */
function readOptions(image: Image): Map<string, string> {
  const files = image.list("/etc/opkg").flatMap((name) => (/^[^.].*\.conf$/.test(name) ? `/etc/opkg/${name}` : []));
  const options = new Map<string, string>();
  for (const file of ["/etc/opkg.conf", ...files]) {
    for (const { text } of meaningfulLines(image.readText(file) ?? "")) {
      const [type, name = "", value] = Array.from(text.matchAll(/"([^"]*)"|\S+/g), ([word, inner]) => inner ?? word);
      if (type === "option" && value && !options.has(name)) options.set(name, cleanPath(value));
    }
  }
  return options;
}
