import { statSync } from "node:fs";
import { putBack } from "../debian/aside.ts";
import { isUnderDpkg } from "../debian/hook.ts";
import { directoryImage } from "../image/formats/directory/storage.ts";
import type { Image } from "../image/image.ts";
import { type OpenOptions, withImage } from "../image/open.ts";
import { openPackageDatabase } from "../packages/index.ts";
import { Refusal } from "../support/errors.ts";

/**
 * Opens an image for a change that reaches its package database, holding the manager's locks where that could be
 * running, which is in a folder. Those come before our own lock, as they do for a maintainer script that calls us.
 */
export async function withPackagedImage<T>(
  source: string,
  options: Omit<OpenOptions, "write">,
  use: (image: Image) => Promise<T>,
): Promise<T> {
  if (isUnderDpkg(source)) {
    throw new Refusal(
      "busy",
      "dpkg would undo this from a maintainer script, where only prune queues its work",
      "run it after dpkg",
    );
  }
  const open = (): Promise<T> => withImage(source, { ...options, write: true }, use);
  if (source === "-" || !statSync(source, { throwIfNoEntry: false })?.isDirectory()) return open();
  return openPackageDatabase(directoryImage(source)).whileLocked(async () => {
    await putBack(source, options.warn);
    return open();
  });
}
