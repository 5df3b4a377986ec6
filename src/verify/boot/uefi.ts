import { copyFileSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { hostOutput } from "../../image/bytes/output.ts";
import { withWorkspace } from "../../image/bytes/workspace.ts";
import { openBytes } from "../../image/enter.ts";
import { formatOf } from "../../image/formats/list.ts";
import type { Image } from "../../image/image.ts";
import { hasModule, isBuiltIn } from "../../modules/catalog.ts";
import { Refusal } from "../../support/errors.ts";
import { LIMITS, MIB } from "../../support/limits.ts";
import { GUEST_INIT, installAgent, type Tasks } from "./agent.ts";
import { BootLoader } from "./boot-loader.ts";
import { agentAsCredentials, credentialsObstacle, workloadOnDisk } from "./credentials.ts";
import { type Flash, findFirmware } from "./firmware.ts";
import { type Layout, partitionNode } from "./fstab.ts";
import { chooseCard, earlyModules, type Hardware, type Subject, whyNoAgentFits } from "./hardware.ts";
import type { Disk, Machine } from "./machines.ts";
import { otherDisksOf } from "./other-disks.ts";
import { type Guest, watchingWords } from "./qemu.ts";
import { copyImage } from "./root.ts";

const FILE = "disk.raw";
const SECTOR = 512;
/** A unified image, its initramfs and that one's files are in memory together. */
const MEBIBYTES = 2048;
/** SMBIOS 2 has 64 KiB for all its records, and base64 adds a third. */
const MOST_WORKLOAD_BYTES = 16 * 1024;
const ROOM_FOR_PARTITIONS = 32 * 1024 * MIB;
/** The disks that OVMF and AAVMF have no drivers for. */
const UNREAD_BY_FIRMWARE = { amd64: ["sd"], arm64: ["sd", "sata"] };
const WORDS = [
  // Nobody is there to answer.
  "systemd.firstboot=off",
  // Why a mount or a volume failed is told only in the journal.
  "rd.systemd.journald.forward_to_kmsg=1 rd.systemd.journald.max_level_kmsg=info",
];

interface Request {
  /** What `--uefi` says. Without it, a disk that has a unified image is booted so where that can be done. */
  isAsked: boolean;
  tasks: Tasks;
  /** The guest of the pruned image, whose devices this one gets too. */
  like?: Hardware;
}

/** A guest that starts a copy of a disk through its own boot loader. Undefined if a plain boot is to be done. */
export async function uefiGuest(subject: Subject, machine: Machine, request: Request): Promise<Guest | undefined> {
  const { image, notes } = subject;
  const loader = new BootLoader(image);
  if (!request.isAsked && loader.unifiedImages.length === 0) return undefined;
  const disk = request.like?.disk ?? (await chooseDisk(subject, machine, loader));
  const obstacle = obstacleOf(subject, loader, disk);
  if (obstacle && request.isAsked) throw obstacle;
  if (obstacle) {
    notes.push(`its boot loader and command line were not tried: ${obstacle.message}`);
    return undefined;
  }
  const hardware = { machine, disk: disk as Disk, card: chooseCard(subject, machine, request.like) };
  return assemble(subject, hardware, loader, request.tasks);
}

/** The filesystem's driver doesn't count here: if the initramfs lacks that, the boot is to show it. */
async function chooseDisk(subject: Subject, machine: Machine, loader: BootLoader): Promise<Disk | undefined> {
  const { catalog } = subject;
  const early = await earlyModules(subject);
  const named = machine.disks.filter(({ node }) => loader.says(`root=${node}`));
  const disks = (named.length > 0 ? named : machine.disks).filter(
    ({ name }) => !UNREAD_BY_FIRMWARE[machine.architecture].includes(name),
  );
  return (
    disks.find(({ drivers }) => drivers.every((name) => isBuiltIn(catalog, name) || early.has(name))) ??
    disks.find(({ drivers }) => drivers.every((name) => hasModule(catalog, name)))
  );
}

function obstacleOf(subject: Subject, loader: BootLoader, disk: Disk | undefined): Refusal | undefined {
  const { image, kernel } = subject;
  const refusal = (cause: string): Refusal =>
    new Refusal("cannot-boot", `${image.name} ${cause}`, "start its kernel directly with --no-uefi");
  if (!loader.firstProgram(kernel.architecture))
    return refusal(`has no EFI system partition with a boot loader for ${kernel.architecture}`);
  if (!loader.takesWords)
    return refusal("has no unified image, loader entry or grub.cfg, so boot can't add to its command line");
  if (!disk) return refusal("is for other hardware: it can't find its root on a disk that QEMU's firmware reads");
  return takesAgent(image, loader) ? undefined : credentialsObstacle(subject);
}

/** Whether the agent can be written into the root. A volatile system keeps only its /usr. */
function takesAgent(image: Image, loader: BootLoader): boolean {
  const isExt = image.raw?.filesystem.startsWith("ext") ?? false;
  return isExt && !whyNoAgentFits(image) && !loader.says("systemd.volatile=yes");
}

async function assemble(
  subject: Subject,
  hardware: Hardware & { disk: Disk },
  loader: BootLoader,
  tasks: Tasks,
): Promise<Guest> {
  const { image, folder, notes } = subject;
  const { machine, disk } = hardware;
  const { code, variables } = findFirmware(machine);
  const output = join(folder, FILE);
  await copyImage(image, output);
  const root = partitionNode(disk.node, image.raw?.partition ?? 0);
  const layout = { root, disk: disk.node, isElsewhere: await otherDisksOf(output) };
  const { strings, workload } = await addAgent(subject, loader, { output, layout, machine, tasks });
  const program = loader.firstProgram(machine.architecture);
  if (program && !image.stat(program.fallback))
    notes.push(`it lacks ${program.fallback}, so a device's firmware must be told to start ${program.path}`);
  // A device's disk is larger than the image, and systemd-repart fails at the first boot if it is not.
  if (["/usr/lib/repart.d", "/etc/repart.d"].some((path) => image.list(path).length > 0))
    truncateSync(output, statSync(output).size + ROOM_FOR_PARTITIONS);

  const flash = (name: string, { filename, format }: Flash): string => {
    copyFileSync(filename, join(folder, name));
    return `file=${name},format=${format}`;
  };
  const uefi = {
    code: flash("code", code),
    variables: flash("variables", variables),
    records: strings.map((text, index) => {
      writeFileSync(join(folder, `smbios${index}`), smbiosRecord(text, index));
      return `smbios${index}`;
    }),
    workload,
  };
  return { ...hardware, folder, layout, mebibytes: MEBIBYTES, files: { disk: FILE }, uefi };
}

/** A record of type 11 with one string. QEMU would put all strings into one record. Its own handles end at 0x7f00. */
function smbiosRecord(text: string, index: number): Buffer {
  const header = Buffer.from([11, 5, 0, 0, 1]);
  header.writeUInt16LE(0x8000 + index, 2);
  return Buffer.concat([header, Buffer.from(`${text}\0\0`)]);
}

interface Copy {
  output: string;
  layout: Layout;
  machine: Machine;
  tasks: Tasks;
}

/** Into the root where that can be changed, and else from outside. Gives the strings for SMBIOS. */
async function addAgent(
  subject: Subject,
  loader: BootLoader,
  { output, layout, machine, tasks }: Copy,
): Promise<{ strings: string[]; workload?: string }> {
  const { image, folder, notes } = subject;
  const change = async (more: string[], install?: (copy: Image) => void): Promise<string> => {
    const words = [...watchingWords(machine), ...WORDS, ...more].join(" ");
    const edit = (copy: Image): void => {
      install?.(copy);
      loader.addWords(copy, words);
      addFallback(copy, subject, loader);
    };
    // Most unified images need no change at all.
    const view = image.original();
    if (!install) edit(view);
    if (install || view.writeCount > 0) await editDisk(output, subject, edit);
    return `io.systemd.stub.kernel-cmdline-extra=${words}`;
  };

  if (takesAgent(image, loader)) {
    const noted = notes.length;
    try {
      return { strings: [await change([`init=${GUEST_INIT}`], (copy) => installAgent(copy, subject, layout, tasks))] };
    } catch (error) {
      // It has no room, for example.
      if (!(error instanceof Refusal) || credentialsObstacle(subject)) throw error;
      notes.length = noted;
    }
  }
  const large = tasks.workload && tasks.workload.length > MOST_WORKLOAD_BYTES ? tasks.workload : undefined;
  const workload = large ? saveAsDisk(join(folder, "workload"), large) : tasks.workload;
  const { strings, words } = agentAsCredentials(subject, layout, { ...tasks, workload });
  return { strings: [await change(words), ...strings], workload: large && "workload" };
}

/** It is not opened for writing, which refuses a root under dm-verity even if only the ESP is to change. */
function editDisk(file: string, { image, partition }: Subject, edit: (copy: Image) => void): Promise<void> {
  return withWorkspace(async (workspace) => {
    const bytes = workspace.open(image.name, file);
    const options = { workspace, partition, warn: () => {} };
    const output = hostOutput(file, statSync(file), false);
    const copy = await openBytes(bytes, formatOf(bytes), options, output);
    edit(copy);
    await copy.commit();
  });
}

/** Gives the workload that fetches it in the guest. */
function saveAsDisk(file: string, workload: Buffer): Buffer {
  // An odd number tells it from every other disk.
  const sectors = Math.ceil(workload.length / SECTOR) | 1;
  writeFileSync(file, workload);
  truncateSync(file, sectors * SECTOR);
  return workloadOnDisk(workload.length, sectors);
}

/** An installer may have named the boot loader only in the variables of its own machine's firmware. */
function addFallback(copy: Image, { image, kernel }: Subject, loader: BootLoader): void {
  const program = loader.firstProgram(kernel.architecture);
  if (program && !image.stat(program.fallback))
    copy.write(program.fallback, copy.read(program.path, LIMITS.initramfsBytes) as Buffer);
}
