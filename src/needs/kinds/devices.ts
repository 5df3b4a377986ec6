import { type Setting, wordsOf } from "../../syntax/ini.ts";
import { type Context, family, matching, may, type Need } from "../core/need.ts";
import { RAID, zramNeeds } from "./volumes.ts";

// Whoever names a device means to use it, even if it was unplugged when the hardware was captured.

const USB_DISK = may("usb_storage", "uas", "sd_mod");

/** The drivers behind device names. The controllers below them are the hardware's to tell. */
const DEVICES: [name: RegExp, needs: Need[]][] = [
  [/^(mapper\/|dm-\d)/, may("devname:mapper/control")],
  [/^md[\d/_]/, RAID],
  [/^loop/, may("devname:loop-control")],
  [/^disk\/by-(id\/|path\/.*-)usb/, USB_DISK],
  [/^sd[a-z]/, may("sd_mod")],
  [/^(sr\d|scd\d|cdrom|dvd)/, may("sr_mod")],
  [/^mmcblk/, may("mmc_block")],
  [/^nvme/, may("nvme")],
  [/^vd[a-z]/, may("virtio_blk")],
  [/^xvd[a-z]/, may("xen-blkfront")],
  [/^mtdblock/, may("mtdblock")],
  [/^ubi/, may("ubi")],
  [/^nbd/, may("nbd")],
  [/^ram\d/, may("brd")],
  [/^fd\d/, may("floppy")],
  [/^bcache/, may("bcache")],
  [/^drbd/, may("drbd")],
];

export function deviceNeeds(context: Context, source: string): Need[] {
  if (source.startsWith("/dev/zram")) return zramNeeds(context, []);
  const name = source.startsWith("/dev/") ? source.slice("/dev/".length) : "";
  return DEVICES.find(([pattern]) => pattern.test(name))?.[1] ?? [];
}

/** The drivers of a list of names, which may be globs. */
export const driversNamed = (names: readonly string[]): Need[] =>
  matching(...names.filter((name) => /^[\w-]{3}[\w*-]{0,64}$/.test(name)));

/** The drivers of the device that a udev rule is for. `matched` gives the values that a key must have one of. */
export function ruleDrivers(matched: (...keys: string[]) => string[], rule: string): Need[] {
  const ids = (digits: number, ...keys: string[]): string[] =>
    matched(...keys).flatMap((id) => /^(?:0x)?([\da-f]{4})$/i.exec(id)?.[1]?.toUpperCase().padStart(digits, "0") ?? []);
  const pairs = (vendors: string[], products: string[], alias: (vendor: string, product: string) => string): Need[] =>
    family(...vendors.slice(0, 16).flatMap((vendor) => products.slice(0, 16).map((one) => alias(vendor, one))));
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
