import type { Image } from "../../image/image.ts";
import { parentOf } from "../../support/file-names.ts";
import { shellWord } from "../../support/text.ts";
import type { PackageDatabase } from "../core/database.ts";
import { listedDatabase } from "../core/listed.ts";
import { withLocks } from "../core/lock.ts";
import { findPlaces } from "./places.ts";
import { InfoFolder, type OpkgPackage } from "./records.ts";

export function opkg(image: Image): PackageDatabase | undefined {
  const places = findPlaces(image);
  if (!places) return undefined;
  const info = new InfoFolder(image, places);
  const database = listedDatabase<OpkgPackage>(image, {
    manager: "opkg",
    folder: parentOf(places.status),
    read: () => info.read(),

    write(edits) {
      for (const edit of edits) info.write(edit);
    },

    whileLocked: (use) => withLocks(image, "transient", places.locks, use),

    sourceOf: ({ name, version, architecture }) => ({
      preparation: `take the package from the build, or fetch it with \`opkg download ${shellWord(name)}\``,
      file: `${name}_${version.replace(/^\d+:/, "")}_${architecture}.ipk`,
    }),
  });

  return {
    ...database,
    // The records name every module, and the configuration may put them anywhere. They are not the maker's files.
    inventory(ignored) {
      const inventory = database.inventory(ignored);
      const own = [places.info, places.status, places.feeds ?? []].flat().map((path) => image.realPath(path));
      const isRecord = (path: string): boolean => own.includes(path) || own.includes(parentOf(path));
      return inventory && { ...inventory, has: (path) => inventory.has(path) || isRecord(path) };
    },
  };
}
