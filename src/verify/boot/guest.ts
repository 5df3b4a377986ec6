import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Image, partOf } from "../../image/image.ts";
import { withImage } from "../../image/open.ts";
import { type Catalog, loadCatalog } from "../../modules/catalog.ts";
import { Refusal, UsageError } from "../../support/errors.ts";
import { withProgress } from "../../support/progress.ts";
import { withScratch } from "../../support/scratch.ts";
import { requireTool } from "../../support/tools.ts";
import type { Warn } from "../../support/warnings.ts";
import { findInit, type Tasks } from "./agent.ts";
import { chooseHardware, deviceTree, type Hardware, type Subject } from "./hardware.ts";
import { findKernel } from "./kernel.ts";
import { chooseMachine, type Machine, QEMU } from "./machines.ts";
import { type Ending, type Guest, type OnLines, runQemu } from "./qemu.ts";
import { makeRoot } from "./root.ts";
import { parseTranscript, type Transcript } from "./transcript.ts";
import type { BootOptions } from "./types.ts";

const DEFAULT_SECONDS = 600;

/** An image that is ready to boot. */
export interface Prepared {
  name: string;
  catalog: Catalog;
  guest: Guest;
  notes: string[];
}

export interface Booted extends Prepared {
  transcript: Transcript;
  cut?: string;
}

export interface Preparation extends BootOptions {
  tasks: Tasks;
  /** The pruned image, when this is the one to compare it with. */
  like?: Prepared;
  /** Whether a disk that has a unified image is started through UEFI, unless `uefi` says otherwise. */
  prefersUefi?: boolean;
  warn: Warn;
}

/** Makes a throw-away copy of an image for `use`. The image stays open meanwhile, as a catalog reads it lazily. */
export function withPrepared<T>(source: string, how: Preparation, use: (prepared: Prepared) => Promise<T>): Promise<T> {
  return withImage(source, { ...partOf(how), warn: how.warn }, (image) => withCopy(image, how, use));
}

/** The same for an image that is already open. */
export function withCopy<T>(image: Image, how: Preparation, use: (prepared: Prepared) => Promise<T>): Promise<T> {
  return withScratch(async (folder) => use(await prepare(image, folder, how)), "large");
}

async function prepare(image: Image, folder: string, how: Preparation): Promise<Prepared> {
  const { like, warn } = how;
  if (image.isModulesOnly)
    throw new UsageError(`${image.name} holds only modules, so it can't be booted`, "name the root that uses them");
  if (how.uefi && !image.format.hasPartitions) {
    throw new UsageError(
      `--uefi starts a partitioned disk that has a boot loader, and ${image.name} has the format ${image.format.name}`,
      like ? "give --against the unpruned disk, or use --no-uefi" : "leave out --uefi",
    );
  }
  const notes: string[] = [];
  const ofKernel: string[] = [];
  const kernel = await findKernel(image, how.kernel ?? like?.catalog.version, ofKernel);
  const machine = chooseMachine(kernel.architecture, how.machine);
  if (like && machine !== like.guest.machine) {
    throw new Refusal(
      "wrong-kernel",
      `${image.name} is of another architecture`,
      "give --against the image that was pruned",
    );
  }
  findInit(image);
  requireTool(QEMU[kernel.architecture]);
  const catalog = await loadCatalog(image, kernel, warn);
  if (catalog.wasStale)
    warn("stale-index", `${image.name}: the module index is missing or stale, so modprobe may fail; run depmod`);
  const subject = { image, partition: how.partition, kernel, catalog, folder, notes };
  const throughFirmware = await prepareUefi(subject, machine, how);
  if (!throughFirmware) notes.unshift(...ofKernel);
  const guest = throughFirmware ?? (await assemble(subject, await chooseHardware(subject, machine, like?.guest), how));
  return { name: image.name, catalog, guest, notes };
}

async function prepareUefi(subject: Subject, machine: Machine, how: Preparation): Promise<Guest | undefined> {
  const { uefi, prefersUefi, tasks, like } = how;
  if (uefi && machine.board)
    throw new UsageError(`QEMU's ${machine.name} has no UEFI`, "leave out --machine or --uefi");
  if (!(uefi ?? (prefersUefi && subject.image.format.hasPartitions && !machine.board))) return undefined;
  return (await import("./uefi.ts")).uefiGuest(subject, machine, { isAsked: uefi === true, tasks, like: like?.guest });
}

async function assemble(subject: Subject, hardware: Hardware, { tasks }: Preparation): Promise<Guest> {
  const { folder, kernel } = subject;
  const save = (name: string, bytes: Buffer): string => {
    writeFileSync(join(folder, name), bytes);
    return name;
  };
  const tree = deviceTree(subject, hardware.machine);
  const { file, layout, mebibytes } = await makeRoot(subject, hardware, tasks);
  const root = hardware.disk
    ? { disk: file, initramfs: kernel.initramfs && save("initramfs", kernel.initramfs) }
    : { initramfs: file };
  const files = { kernel: save("kernel", kernel.bytes), tree: tree && save("tree", tree), ...root };
  return { ...hardware, folder, layout, mebibytes, files };
}

/** `onLines` hears the console's whole lines as they come. */
export async function bootPrepared(prepared: Prepared, seconds = DEFAULT_SECONDS, onLines?: OnLines): Promise<Booted> {
  const run = (): Promise<Ending> => runQemu(prepared.guest, seconds, onLines);
  const { console, cut } = await withProgress(`booting ${prepared.name}`, run);
  return { ...prepared, transcript: parseTranscript(console), cut };
}
