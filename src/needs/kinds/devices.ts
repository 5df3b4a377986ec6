import devices from "../../../templates/rules/devices.json";
import { type Setting, wordsOf } from "../../syntax/ini.ts";
import { type Context, family, type ModuleSet, matching, may, type Need, needsOf } from "../core/need.ts";
import { zramNeeds } from "./volumes.ts";

// Whoever names a device means to use it, even if it was unplugged when the hardware was captured.

const USB_DISK = may("usb_storage", "uas", "sd_mod");

/** An entry of templates/rules/devices.json: the drivers that can provide a device. Its bus is the hardware's to tell. */
export interface Device extends ModuleSet {
  /** A regular expression for the start of its node, its path in /sys or /proc, or its interface's name. */
  names: string;
  uses?: string[];
  mounts?: string[];
  /** The preset that has its drivers, where they are too many to keep unasked. */
  preset?: string;
  /** Set where it may be the source of a mount, which asks for nothing else. */
  isDisk?: boolean;
  /** Set for what is too much to keep for a string in a compiled program, which is mostly just a default. */
  isForText?: boolean;
  note?: string;
}

export const DEVICES: readonly Device[] = devices;
const PATTERNS = DEVICES.map(({ names }) => new RegExp(`^(?:${names})`));

export const devicesNamed = (name: string): Device[] => DEVICES.filter((_, index) => PATTERNS[index]?.test(name));

/** The driver behind the source of a mount. */
export function deviceNeeds(context: Context, source: string): Need[] {
  if (source.startsWith("/dev/zram")) return zramNeeds(context, []);
  return needsOf(devicesNamed(source).find(({ isDisk }) => isDisk) ?? {});
}

/** The drivers of a list of names, which may be globs. */
export const driversNamed = (names: readonly string[]): Need[] =>
  matching(...names.filter((name) => /^[\w-]{3}[\w*-]{0,64}$/.test(name)));

/** The drivers of the device that a udev rule is for. `matched` gives the values that a key must have one of. */
export function ruleDrivers(matched: (...keys: string[]) => string[], rule: string): Need[] {
  const ids = (digits: number, ...keys: string[]): string[] =>
    matched(...keys).flatMap((id) => /^(?:0x)?([\da-f]{4})$/i.exec(id)?.[1]?.toUpperCase().padStart(digits, "0") ?? []);
  const pairs = (vendors: string[], products: string[], alias: (vendor: string, product: string) => string): Need[] => {
    // Too many pairs to look up stand for every product of those makers.
    const wanted = vendors.length * products.length > 256 ? [""] : products;
    return family(...[...new Set(vendors)].flatMap((vendor) => wanted.map((one) => alias(vendor, one))));
  };
  const makers = ids(4, "idVendor", "ID_VENDOR_ID");
  const [kinds, names] = [matched("SUBSYSTEM"), matched("KERNEL")];
  const isUsb = makers.length > 0 || matched("SUBSYSTEMS", "ID_BUS").includes("usb");
  const isDisk = kinds.includes("block") || names.some((name) => name.startsWith("sd"));
  return [
    ...driversNamed(matched("DRIVER", "DRIVERS", "ID_USB_DRIVER", "ID_NET_DRIVER")),
    ...pairs(makers, ids(4, "idProduct", "ID_MODEL_ID"), (vendor, product) => `usb:v${vendor}p${product}*`),
    ...pairs(ids(8, "vendor"), ids(8, "device"), (vendor, product) => `pci:v${vendor}d${product}*`),
    // These drivers go by a device's class, so its numbers don't lead to them.
    ...(isUsb && kinds.includes("tty") ? may("cdc_acm") : []),
    ...(isUsb && [...kinds, ...names].some((name) => name.startsWith("hidraw")) ? may("usbhid", "hid_generic") : []),
    ...(isDisk && (isUsb || /mount/i.test(rule)) ? USB_DISK : []),
  ];
}

/** What the `[Match]` of a network's file asks for. */
export const matchedDrivers = ({ section, key, value }: Setting): Need[] =>
  section === "match" && key === "driver" && !value.startsWith("!") ? driversNamed(wordsOf(value)) : [];
