import { existsSync, readdirSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import * as z from "zod/mini";
import { Refusal } from "../../support/errors.ts";
import { sortedSet } from "../../support/text.ts";
import type { Machine } from "./machines.ts";

const FLASH = z.object({ filename: z.string(), format: z.enum(["raw", "qcow2"]) });

/** What QEMU's docs/interop/firmware.json calls a descriptor, for firmware that has its variables in a second file. */
const DESCRIPTOR = z.object({
  "interface-types": z.array(z.string()),
  mapping: z.object({ device: z.literal("flash"), executable: FLASH, "nvram-template": FLASH }),
  targets: z.array(z.object({ architecture: z.string(), machines: z.array(z.string()) })),
  features: z.array(z.string()),
});

export type Flash = z.infer<typeof FLASH>;

const TARGETS = {
  amd64: { architecture: "x86_64", name: "OVMF", package: "ovmf" },
  arm64: { architecture: "aarch64", name: "AAVMF", package: "qemu-efi-aarch64" },
};
const FAMILIES: Record<string, string> = { q35: "pc-q35-", pc: "pc-i440fx-", virt: "virt-" };

/** The host's UEFI firmware for a machine. It must not enforce Secure Boot, under which no word could be added. */
export function findFirmware(machine: Machine): { code: Flash; variables: Flash } {
  const target = TARGETS[machine.architecture];
  for (const { mapping, targets, features, "interface-types": types } of descriptors()) {
    const [code, variables] = [mapping.executable, mapping["nvram-template"]];
    const families = targets.flatMap((each) => (each.architecture === target.architecture ? each.machines : []));
    if (
      types.includes("uefi") &&
      families.some((family) => family.startsWith(FAMILIES[machine.name] ?? machine.name)) &&
      !features.some((feature) => feature === "enrolled-keys" || feature === "requires-smm") &&
      [code, variables].every(({ filename }) => existsSync(filename))
    )
      return { code, variables };
  }
  throw new Refusal(
    "missing-tool",
    `the UEFI firmware ${target.name} was not found`,
    `install the Debian package ${target.package}, or start the kernel directly with --no-uefi`,
  );
}

/** In the order of their names. A file hides those of its name in the later folders, even if it is empty. */
function descriptors(): z.infer<typeof DESCRIPTOR>[] {
  const own = process.env.XDG_CONFIG_HOME || join(homedir(), ".config");
  const folders = [own, "/etc", "/usr/share"].map((top) => join(top, "qemu/firmware")).filter(existsSync);
  return sortedSet(folders.flatMap((folder) => readdirSync(folder))).flatMap((name) => {
    const path = folders.map((folder) => join(folder, name)).find(existsSync) ?? "";
    try {
      return name.endsWith(".json") ? [DESCRIPTOR.parse(JSON.parse(readFileSync(path, "utf8")))] : [];
    } catch {
      // It is of another kind, or hides another.
      return [];
    }
  });
}
