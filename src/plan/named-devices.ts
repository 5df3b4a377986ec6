import { type NamedDevice, sourceText } from "../needs/index.ts";
import type { Warn } from "../support/warnings.ts";
import { lostFeatures } from "./features.ts";
import type { KernelOutcome } from "./kernel.ts";

/** Warns once for each large family of drivers of which the image names a device, and of which none stays. */
export function warnOfNamedDevices(outcome: KernelOutcome, devices: readonly NamedDevice[], warn: Warn): void {
  for (const { what, keep } of devices.length > 0 ? lostFeatures(outcome) : []) {
    const device = devices.find(({ preset }) => keep === `--preset ${preset}`);
    if (!device) continue;
    warn(
      "named-device",
      `${sourceText(device.reason)} names ${device.name}, and no driver for that stays (${what}); ` +
        `give ${keep}, or name the device's own driver with --keep`,
    );
  }
}
