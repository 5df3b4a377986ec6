import { Image, type Storage } from "../image/image.ts";
import { awaitsEtc } from "../modules/config-files.ts";
import { Refusal } from "../support/errors.ts";
import { LIMITS } from "../support/limits.ts";

/** A file that the device writes as it boots. */
export interface LaterFile {
  path: string;
  content: Buffer;
  mode?: number;
  /** Set where what the file held before is to stay in front of it. */
  isAdded?: boolean;
}

const MOST_FILES = 1024;

/** The image with those files laid over it. Only for reading. */
export function overlaid(image: Image, files: readonly LaterFile[]): Image {
  const storage: Storage = {
    raw: image.raw,
    bundled: image.bundled,
    entry: (path) => image.lstat(path),
    children: (path) => image.list(path),
    content: (path) => image.read(path, Number.POSITIVE_INFINITY) as Buffer,
    commit: () => Promise.resolve(),
  };
  const later = new Image(storage, image.name, image.format);
  if (awaitsEtc(image)) {
    later.remove("/etc");
    later.symlink("/etc", "usr/etc");
  }
  for (const { path, content, mode, isAdded } of files.slice(0, MOST_FILES)) {
    try {
      const old = isAdded ? later.read(path, LIMITS.configurationBytes) : undefined;
      later.write(path, old ? Buffer.concat([old, Buffer.from("\n"), content]) : content, mode);
    } catch (error) {
      // The device can't write this one either, as when a folder is in its way.
      if (!(error instanceof Refusal)) throw error;
    }
  }
  return later;
}
