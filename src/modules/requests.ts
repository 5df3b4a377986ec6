import exceptions from "../../templates/rules/not-requests.json";
import type { Elf } from "./elf.ts";

/** The ways in which a module can have another loaded, each with the kernel's functions for it. */
const FUNCTIONS = {
  /** By name or alias. The helpers take the name of a remote's key map, or of a probe for flash. */
  module: [
    "(?:_|nft)_request_module",
    "dvb_(?:module_probe|usb_device_init|usbv2_probe)",
    "(?:devm_)?rc_register_device",
    "rc_map_get",
    "do_map_probe",
  ],
  crypto: ["crypto_(?:alloc|grab|has)_\\w+"],
  charset: ["load_nls"],
  textsearch: ["textsearch_prepare"],
  // The rest make a device, whose driver udev then loads.
  platform: ["platform_device_(?:register|register_full|add)", "platform_add_devices", "(?:devm_)?mfd_add_devices"],
  auxiliary: ["__auxiliary_device_add", "(?:__devm_)?auxiliary_device_create"],
  i2c: ["i2c_(?:acpi_)?new_(?:client_|scanned_)?device\\w*", "v4l2_i2c_new_subdev\\w*", "dvb_module_probe"],
  spi: ["spi_(?:new|add)_device", "v4l2_spi_new_subdev"],
};

export type Way = keyof typeof FUNCTIONS;

/** What a module may ask for at run time, with no dependency to show for it. */
export interface Requests {
  ways: Way[];
  /** Its strings that could be a name, or the format of one. Most are neither. */
  strings: string[];
}

/** An entry of templates/rules/not-requests.json: ways or strings that don't count in some modules. */
export interface Exception {
  cause: string;
  modules: string[];
  ways?: string[];
  strings?: string[];
}

export const EXCEPTIONS: Exception[] = exceptions;

const ANY_FUNCTION = new RegExp(`\\0(?:${Object.values(FUNCTIONS).flat().join("|")})(?=\\0)`, "g");
const WAYS = Object.entries(FUNCTIONS).map(
  ([way, names]) => [way as Way, new RegExp(`^\\0(?:${names.join("|")})$`)] as const,
);
const CONSTANTS = /^(?:\.init)?\.(?:ro)?data/;
const WHOLE_STRING = /(?<![ -~])[\w%][\w .,:+*%()-]{2,79}(?=\0)/g;

/** Undefined for a module that has no way to ask, as most don't. */
export function readRequests(elf: Elf, module: string): Requests | undefined {
  const imported = elf.section(".strtab")?.toString("latin1").match(ANY_FUNCTION);
  if (!imported) return undefined;
  const own = EXCEPTIONS.filter(({ modules }) => modules.includes(module));
  const ignored = (key: "ways" | "strings"): string[] => own.flatMap((exception) => exception[key] ?? []);
  const ways = WAYS.filter(([, names]) => imported.some((name) => names.test(name)))
    .map(([way]) => way)
    .filter((way) => !ignored("ways").includes(way));
  if (ways.length === 0) return undefined;

  const sections = elf.sections.filter(({ name }) => CONSTANTS.test(name));
  const strings = new Set(sections.flatMap(({ data }) => data.toString("latin1").match(WHOLE_STRING) ?? []));
  for (const string of ignored("strings")) strings.delete(string);
  return { ways, strings: [...strings] };
}
