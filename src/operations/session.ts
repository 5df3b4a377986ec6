import type { Image } from "../image/image.ts";
import { type OpenOptions, withImage } from "../image/open.ts";
import { Refusal, type Warn } from "../support/errors.ts";

/** Gathers warnings, each once, and hands them to `also` as they come. */
export function collectWarnings(also?: Warn): { warnings: string[]; warn: Warn } {
  const warnings = new Set<string>();
  const list: string[] = [];
  return {
    warnings: list,
    warn: (message) => {
      if (warnings.has(message)) return;
      warnings.add(message);
      list.push(message);
      also?.(message);
    },
  };
}

/**
 * Opens an image for a change that reaches dpkg's database, holding dpkg's locks where one could be running.
 * Those come before our own lock, as they do for a maintainer script that calls us.
 */
export async function withPackagedImage<T>(
  source: string,
  options: Omit<OpenOptions, "write">,
  use: (image: Image) => Promise<T>,
): Promise<T> {
  const [{ withDpkgLocks }, { isUnderDpkg }] = await Promise.all([
    import("../dpkg/lock.ts"),
    import("../dpkg/queue.ts"),
  ]);
  if (isUnderDpkg(source)) {
    throw new Refusal(
      "dpkg would undo this from a maintainer script, where only prune queues its work; run it after dpkg",
    );
  }
  return withDpkgLocks(source, () => withImage(source, { ...options, write: true }, use));
}
