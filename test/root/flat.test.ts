import { expect, test } from "vitest";
import { put, smallRoot } from "../support/tree.ts";
import { planned } from "./machine.ts";

/** As OpenWrt installs them: side by side, with no modules.order. */
const FLAT = {
  "cfg80211.ko": {},
  "ath9k.ko": { alias: "pci:v0000168C*", depends: ["cfg80211"] },
  "batman-adv.ko": { alias: "rtnl-link-batadv", depends: ["cfg80211"] },
  "ftdi_sio.ko": { alias: "usb:v0403*", depends: ["usbserial"] },
  "usbserial.ko": {},
  "acme-disk.ko": { alias: "of:N*T*Cacme,disk" },
  "tun.ko": {},
};

async function flatRoot(builtin = {}, files = {}) {
  const root = await smallRoot(FLAT, { builtin });
  put(root, files);
  return root;
}

test("a preset by folder finds its drivers by their core", async () => {
  const { kept, codes } = await planned(await flatRoot(), { preset: ["wifi"] });
  expect({ kept, codes }).toEqual({ kept: ["ath9k", "cfg80211"], codes: [] });
});

test.for([
  [{ "kernel/net/bluetooth/bluetooth.ko": {} }, { preset: ["bluetooth"] }, "--preset bluetooth: "],
  [{}, { keep: ["drivers/net/"] }, "--keep drivers/net/: "],
])("a folder that can't be told is warned of, case %#", async ([builtin, options, flag]) => {
  const { text, codes } = await planned(await flatRoot(builtin), options);
  expect(codes).toEqual(["unmatched-glob"]);
  expect(text).toMatch(new RegExp(`^${flag}.* lie in no folders.*acme_disk`));
});

test("a rule and a feature by folder hold too", async () => {
  const root = await smallRoot({ ...FLAT, "gpio_keys.ko": {}, "evdev.ko": {} });
  const { kept, kernels } = await planned(root, { keep: ["gpio_keys"] });
  expect(kept).toEqual(["evdev", "gpio_keys"]);
  expect(JSON.stringify(kernels[0].lost)).toContain("--preset wifi");
});

test("the root's fall-back has every driver that may be a disk's", async () => {
  const root = await flatRoot({}, { "sbin/init": "\x7fELF" });
  const { kept, codes } = await planned(root, { keep: ["tun"] });
  expect({ kept, codes }).toEqual({ kept: ["acme_disk", "tun"], codes: ["root-fallback"] });
});
