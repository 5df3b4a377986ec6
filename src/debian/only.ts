import type { Image } from "../image/image.ts";
import { openPackageDatabase } from "../packages/index.ts";
import { Refusal } from "../support/errors.ts";
import type { Warn } from "../support/warnings.ts";

const PRUNE_AGAIN = "prune each new image, or prune again after each upgrade of the kernel";

/** Set for a root whose kernel belongs to another manager than dpkg. One with no database at all may be Debian's. */
function misfit(image: Image, feature: string): string | undefined {
  const { manager = "dpkg" } = openPackageDatabase(image);
  if (manager === "dpkg") return undefined;
  return `${feature} works only on Debian and its kin, and ${image.name} has no dpkg in charge, but ${manager}`;
}

export function refuseOtherManager(image: Image, feature: string): void {
  const cause = misfit(image, feature);
  if (cause) throw new Refusal("missing-tool", cause, PRUNE_AGAIN);
}

/** For what scripts already do in such roots, and must be able to go on doing. */
export function warnOfOtherManager(image: Image, feature: string, warn: Warn, advice = PRUNE_AGAIN): void {
  const cause = misfit(image, feature);
  if (cause) warn("foreign-packages", `${cause}; ${advice}`);
}
