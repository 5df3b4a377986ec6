import type { Image } from "../image/image.ts";
import { Refusal } from "../support/errors.ts";
import type { FirmwarePlan } from "../types.ts";

/** Notes the removals in `image`, and gives the real paths of the firmware folders, for dpkg's records. */
export function removeFirmware(_image: Image, _plan: FirmwarePlan): string[] {
  throw new Refusal("pruning firmware is not built yet");
}
