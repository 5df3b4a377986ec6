import { packagedRoot } from "../support/dpkg.ts";
import { addKernel, put } from "../support/tree.ts";

export const SPARED = "6.1.0-spare";

const NAMES = "kept loaded captured counted fixed claimed dropped restored listed unused".split(" ");
const MODULES = {
  ...Object.fromEntries(NAMES.map((name) => [`kernel/${name}.ko`, {}])),
  "kernel/named.ko": { alias: "fs-named" },
  "kernel/nic.ko": { alias: "pci:v00001234d*" },
  "kernel/uart.ko": { alias: "of:N*T*Cacme,uart", firmware: "uart.bin" },
  "kernel/usbserial.ko": {},
  "kernel/drivers/usb/serial/pl2303.ko": {},
  "kernel/configured.ko": {},
};

/** The root that the files in format-1/ were written for. Like them, it must not change. */
export async function storedRoot() {
  const root = await packagedRoot(MODULES, { builtin: { "kernel/inside.ko": { license: "GPL" } } });
  await addKernel(root, MODULES, { version: SPARED });
  const firmware = ["uart", "wanted", "unwanted", "stray"].map((name) => [`lib/firmware/${name}.bin`, name]);
  put(root, { ...Object.fromEntries(firmware), "etc/modules": "configured\n", "usr/lib/systemd/systemd": "" });
  return root;
}
