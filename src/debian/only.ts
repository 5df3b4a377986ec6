import type { Image } from "../image/image.ts";
import { openPackageDatabase } from "../packages/index.ts";
import { Refusal } from "../support/errors.ts";

/** Refuses a root whose kernel belongs to another manager than dpkg. One with no database at all may be Debian's. */
export function refuseOtherManager(image: Image, feature: string): void {
  const { manager = "dpkg" } = openPackageDatabase(image);
  if (manager === "dpkg") return;
  throw new Refusal(
    "missing-tool",
    `${feature} works only on Debian and its kin, and ${image.name} has no dpkg in charge, but ${manager}`,
    "prune each new image, or prune again after each upgrade of the kernel",
  );
}
