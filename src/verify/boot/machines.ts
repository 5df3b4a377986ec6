import { UsageError } from "../../support/errors.ts";
import type { Tool } from "../../support/tools.ts";
import type { Architecture } from "./kernel.ts";

/** Something that QEMU can plug in, and the modules that drive it. */
export interface Device {
  name: string;
  drivers: string[];
  /** The values of QEMU's `-device`. */
  devices: string[];
}

export interface Disk extends Device {
  /** Its node in the guest. */
  node: string;
}

export interface Machine {
  name: string;
  architecture: Architecture;
  console: string;
  /** Each in the order of choice. */
  disks: Disk[];
  cards: Device[];
  /** A real board has a fixed size, and its kernel needs its device tree. */
  board?: { cpus: number; mebibytes: number; tree: RegExp; unusedSerialPorts: number };
}

export const QEMU: Record<Architecture, Tool> = {
  amd64: { command: "qemu-system-x86_64", package: "qemu-system-x86" },
  arm64: { command: "qemu-system-aarch64", package: "qemu-system-arm" },
};

const disk = (name: string, node: string, drivers: string[], ...devices: string[]): Disk => ({
  name,
  node,
  drivers,
  devices,
});

const PCI_DISKS = [
  disk("virtio", "/dev/vda", ["virtio_pci", "virtio_blk"], "virtio-blk-pci,drive=root"),
  disk("nvme", "/dev/nvme0n1", ["nvme"], "nvme,drive=root,serial=root"),
  disk("sata", "/dev/sda", ["ahci", "sd_mod"], "ahci,id=sata", "ide-hd,drive=root,bus=sata.0"),
  disk("virtio-scsi", "/dev/sda", ["virtio_pci", "virtio_scsi", "sd_mod"], "virtio-scsi-pci", "scsi-hd,drive=root"),
  disk("usb", "/dev/sda", ["xhci_pci", "usb_storage", "sd_mod"], "qemu-xhci", "usb-storage,drive=root"),
  disk("sd", "/dev/mmcblk0", ["sdhci_pci", "mmc_block"], "sdhci-pci", "sd-card,drive=root"),
];

// With no ROM, a card needs none of the files that Debian packs apart from QEMU.
const card = (name: string, ...drivers: string[]): Device => ({
  name,
  drivers,
  devices: [`${name},netdev=net,romfile=`],
});

const PCI_CARDS = [
  card("virtio-net-pci", "virtio_pci", "virtio_net"),
  card("e1000e", "e1000e"),
  card("e1000", "e1000"),
  card("rtl8139", "8139cp"),
];

/** The first of an architecture is its default. */
const MACHINES: Machine[] = [
  { name: "q35", architecture: "amd64", console: "ttyS0", disks: PCI_DISKS, cards: PCI_CARDS },
  {
    name: "pc",
    architecture: "amd64",
    console: "ttyS0",
    disks: [...PCI_DISKS, disk("ide", "/dev/sda", ["ata_piix", "sd_mod"], "ide-hd,drive=root")],
    cards: PCI_CARDS,
  },
  {
    name: "virt",
    architecture: "arm64",
    console: "ttyAMA0",
    disks: [
      ...PCI_DISKS,
      disk("virtio-mmio", "/dev/vda", ["virtio_mmio", "virtio_blk"], "virtio-blk-device,drive=root"),
    ],
    cards: PCI_CARDS,
  },
  {
    name: "raspi3b",
    architecture: "arm64",
    // The first port belongs to Bluetooth.
    console: "ttyS1",
    disks: [disk("sd", "/dev/mmcblk0", ["bcm2835", "mmc_block"])],
    cards: [],
    board: { cpus: 4, mebibytes: 1024, tree: /\/bcm2837-rpi-3-b\.dtb$/, unusedSerialPorts: 1 },
  },
];

export function chooseMachine(architecture: Architecture, name?: string): Machine {
  const possible = MACHINES.filter((machine) => machine.architecture === architecture);
  const machine = possible.find((candidate) => name === undefined || candidate.name === name);
  if (machine) return machine;
  const names = possible.map((candidate) => candidate.name).join(" or ");
  throw new UsageError(`--machine ${name} is no machine for an ${architecture} kernel`, `use ${names}`);
}
