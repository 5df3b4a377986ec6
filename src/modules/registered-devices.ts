import type { Elf } from "./elf.ts";

/** The kernel's functions for making a platform device, or those of a multi-function chip. */
const MAKES_PLATFORM_DEVICE =
  /\0(?:platform_device_(?:register|register_full|add)|platform_add_devices|(?:devm_)?mfd_add_devices)\0/;
const MAKES_AUXILIARY_DEVICE = /\0(?:__auxiliary_device_add|(?:__devm_)?auxiliary_device_create)\0/;
const CONSTANTS = /^(?:\.init)?\.(?:ro)?data/;

/** What a module can make devices of. Their drivers are loaded by udev, with no dependency to show for it. */
export interface Registered {
  /** The strings that could be the name of a platform device. */
  names: string[];
  /** An auxiliary device is named after the module that makes it. */
  hasAuxiliary: boolean;
}

/** Undefined for a module that registers no device, as most don't. */
export function readRegistered(elf: Elf): Registered | undefined {
  const symbols = elf.section(".strtab")?.toString("latin1") ?? "";
  const [hasPlatform, hasAuxiliary] = [MAKES_PLATFORM_DEVICE.test(symbols), MAKES_AUXILIARY_DEVICE.test(symbols)];
  if (!hasPlatform && !hasAuxiliary) return undefined;
  const sections = hasPlatform ? elf.sections.filter(({ name }) => CONSTANTS.test(name)) : [];
  const strings = sections.flatMap(
    ({ data }) => data.toString("latin1").match(/(?<![ -~])\w[\w .,+-]{2,40}(?=\0)/g) ?? [],
  );
  return { names: [...new Set(strings)], hasAuxiliary };
}
