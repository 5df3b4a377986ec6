import { Image } from "../../tree/image.ts";
import type { Filesystem } from "../common/volume.ts";
import { erofsLabel, erofsUuid, isErofs, readSuperblock } from "./superblock.ts";

export const erofs: Filesystem = {
  name: "erofs",
  endings: [".erofs", ".img", ".raw"],
  isRaw: true,
  recognises: isErofs,
  label: erofsLabel,
  uuid: erofsUuid,
  usedBytes: (volume) => readSuperblock(volume).usedBytes,
  hasEntriesIn: async (volume, folders) => {
    const image = new Image(new (await import("./tree.ts")).ErofsTree(volume), volume.name, erofs);
    return folders.some((folder) => image.list(folder).length > 0);
  },
  open: async (volume, options) => {
    const storage = new (await import("./storage.ts")).ErofsStorage(volume, options);
    if (options.write) await storage.checkChangeable();
    return storage;
  },
};
