import { bufferBytes } from "../../image/bytes/bytes.ts";
import { openBytes } from "../../image/enter.ts";
import { initramfsFormat } from "../../image/formats/cpio/storage.ts";
import type { Image } from "../../image/image.ts";
import { type Catalog, hasModule, isBuiltIn } from "../../modules/catalog.ts";
import { moduleFiles, moduleFolders } from "../../modules/kernels.ts";
import { describeError, Refusal } from "../../support/errors.ts";
import type { BootKernel } from "./kernel.ts";
import type { Device, Disk, Machine } from "./machines.ts";

export interface Hardware {
  machine: Machine;
  /** With no disk, the whole root is given to the kernel as its initramfs, which needs no driver. */
  disk?: Disk;
  card?: Device;
}

export interface Subject {
  image: Image;
  /** What `--partition` says. */
  partition?: string;
  kernel: BootKernel;
  catalog: Catalog;
  /** This boot's scratch folder. */
  folder: string;
  notes: string[];
}

export function chooseCard({ catalog, notes }: Subject, machine: Machine, like?: Hardware): Device | undefined {
  const offered = machine.cards.filter((each) => !like || each === like.card);
  const card = offered.find(({ drivers }) => drivers.every((name) => hasModule(catalog, name)));
  if (!card && !like && machine.cards.length > 0) {
    notes.push("the guest had no network card: the image is for other hardware, with no driver for one of QEMU's");
  }
  return card;
}

/** The devices that the image has drivers for. `like` holds the choice to that of an earlier boot. */
export async function chooseHardware(subject: Subject, machine: Machine, like?: Hardware): Promise<Hardware> {
  const { image, kernel, catalog, notes } = subject;
  const card = chooseCard(subject, machine, like);
  if (!image.raw && !isRepacked(image)) return { machine, card };

  const obstacle = whyNoAgentFits(image);
  if (obstacle) {
    if (!like) notes.push(`the root ran from memory, so finding and mounting it was not tested: ${obstacle}`);
    return { machine, card };
  }
  if (!kernel.initramfs && image.mounts.some(({ point }) => image.realPath("/bin/sh").startsWith(`${point}/`))) {
    if (!like) notes.push("the root ran from memory, as there is no initramfs to mount the partition that has /bin/sh");
    return { machine, card };
  }

  const filesystem = rootDriver(image);
  const early = await earlyModules(subject);
  const offered = machine.disks.filter((each) => !like || each === like.disk);
  const disk = offered.find(({ drivers }) =>
    [...drivers, filesystem].every((name) => isBuiltIn(catalog, name) || early.has(name)),
  );
  if (!disk && !like) {
    const lack = kernel.initramfs
      ? "the image is for other hardware: its kernel and initramfs have no drivers"
      : "there is no initramfs, and the kernel has no drivers built in";
    notes.push(
      `the root ran from memory, so finding and mounting it was not tested: ${lack} for ${filesystem} on a disk of QEMU's`,
    );
  }
  return { machine, disk, card };
}

/** The agent is written into a copy of the root and of its /usr. */
export function whyNoAgentFits(image: Image): string | undefined {
  const { raw, mounts } = image;
  const written = [raw, ...mounts.filter(({ point }) => point === "/usr")];
  if (raw?.live) return "a live ISO can't be changed";
  if (image.realPath("/usr") === "/" && raw) return "the image has only /usr";
  if (written.some((each) => each?.verity))
    return "dm-verity lets nothing be added to it; --uefi boots a disk as it is";
  return written.some((each) => each?.isFull) ? "its partition has no room for what watches the boot" : undefined;
}

/** What can be had as a tar or a folder is packed anew for the guest. The rest is booted as it is. */
export function isRepacked({ format }: Image): boolean {
  return format.isInPlace || format.asTar !== undefined;
}

/** What is packed anew becomes ext4, whose driver mounts all of ext. */
function rootDriver({ format, raw }: Image): string {
  return format.asTar || !raw || raw.filesystem.startsWith("ext") ? "ext4" : raw.filesystem;
}

/** What can be loaded before the root is mounted. */
export async function earlyModules({ image, kernel, catalog, notes }: Subject): Promise<Set<string>> {
  if (!kernel.initramfs) return new Set();
  try {
    const options = { workspace: image.workspace, warn: () => {} };
    const initramfs = await openBytes(bufferBytes("it", kernel.initramfs), initramfsFormat, options);
    const own = moduleFolders(initramfs).kernels.filter(({ version }) => version === kernel.version);
    return new Set(own.flatMap((each) => moduleFiles(initramfs, each)).map(({ name }) => name));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    notes.push(`the initramfs was taken to have the root's drivers: ${describeError(error)}`);
    return new Set(catalog.modules.keys());
  }
}

/** The board's device tree, from where kernel packages put it. */
export function deviceTree({ image, kernel }: Subject, { name, board }: Machine): Buffer | undefined {
  if (!board) return undefined;
  const folders = [`/usr/lib/linux-image-${kernel.version}`, `${kernel.folder}/dtb`, "/boot", "/efi"];
  const path = folders.flatMap((folder) => [...image.walk(folder).keys()]).find((file) => board.tree.test(file));
  const tree = path === undefined ? undefined : image.read(path);
  if (tree) return tree;
  throw new Refusal(
    "cannot-boot",
    `${image.name} has no mainline device tree for ${name} in ${folders.join(", ")}`,
    "leave out --machine",
  );
}
