import { putBack } from "../debian/aside.ts";
import { isUnderDpkg } from "../debian/hook.ts";
import type { Image } from "../image/image.ts";
import { type OpenOptions, withImage } from "../image/open.ts";
import { withDpkgLocks } from "../packages/dpkg/lock.ts";
import { Refusal } from "../support/errors.ts";

/**
 * Opens an image for a change that reaches dpkg's database, holding dpkg's locks where one could be running.
 * Those come before our own lock, as they do for a maintainer script that calls us.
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
  return withDpkgLocks(source, async () => {
    await putBack(source, options.warn);
    return withImage(source, { ...options, write: true }, use);
  });
}
