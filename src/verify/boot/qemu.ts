import { closeSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { LIMITS, MIB } from "../../support/limits.ts";
import { startTool } from "../../support/tools.ts";
import { GUEST_INIT } from "./agent.ts";
import type { Layout } from "./fstab.ts";
import type { Hardware } from "./hardware.ts";
import { hasKvm } from "./kvm.ts";
import { type Machine, QEMU } from "./machines.ts";
import { isOver, watchForDeadEnds } from "./transcript.ts";

/** The files are named from the scratch folder, in which QEMU runs, so no path of the user's reaches its options. */
export interface Guest extends Hardware {
  folder: string;
  layout: Layout;
  mebibytes: number;
  files: { kernel?: string; initramfs?: string; disk?: string; tree?: string };
  uefi?: Uefi;
}

/** What a guest has in place of a kernel file. */
interface Uefi {
  /** The firmware's two parts, as options of `-drive`. */
  code: string;
  variables: string;
  /** The files that hold a record of SMBIOS each. */
  records: string[];
  /** A second disk, for a workload that is too large for those. */
  workload?: string;
}

export interface Ending {
  console: Buffer;
  /** Set when we stopped the guest before it was done. */
  cut?: string;
}

export type OnLines = (text: string) => void;

function processorArguments(machine: Machine): string[] {
  if (machine.board) return ["-smp", String(machine.board.cpus)];
  const usesKvm = hasKvm(machine.architecture);
  // Five-level paging and pointer authentication are slow to emulate.
  const cpu = machine.architecture === "amd64" ? "max,la57=off" : usesKvm ? "max" : "cortex-a72";
  // With a thread for each CPU, QEMU 7 now and then runs stale code while an x86 kernel patches itself, and hangs.
  const emulation = ["-accel", "tcg,thread=single", "-cpu", cpu];
  return usesKvm ? ["-accel", "kvm", ...emulation, "-smp", "2"] : [...emulation, "-smp", "1"];
}

/** What every guest's command line has, whoever starts its kernel. */
export function watchingWords(machine: Machine): string[] {
  return [
    // The agent reports through the kernel's log, so all of that must reach the console.
    `console=${machine.console} quiet ignore_loglevel printk.devkmsg=on printk.time=1 log_buf_len=4M`,
    "trace_event=module:module_load panic=-1 noresume",
    // Our files have no SELinux labels, and an emulated machine is slow.
    "enforcing=0 cryptomgr.notests mitigations=off norandmaps init_on_alloc=0",
  ];
}

function commandLine({ machine, layout }: Guest): string {
  return [
    layout.root ? `root=${layout.root} rootwait rw init=${GUEST_INIT}` : `rdinit=${GUEST_INIT}`,
    ...watchingWords(machine),
    "systemd.default_device_timeout_sec=300",
    ...(layout.disk ? [] : ["luks.crypttab=no"]),
  ].join(" ");
}

function uefiArguments({ disk }: Guest, { code, variables, records, workload }: Uefi): string[] {
  const twin = disk?.devices.at(-1)?.replaceAll("=root", "=workload").replace("sata.0", "sata.1");
  return [
    ...["-drive", `if=pflash,readonly=on,${code}`, "-drive", `if=pflash,${variables}`],
    ...records.flatMap((file) => ["-smbios", `file=${file}`]),
    ...(workload && twin ? ["-drive", `file=${workload},format=raw,id=workload,if=none`, "-device", twin] : []),
  ];
}

export function qemuArguments(guest: Guest): string[] {
  const { machine, disk, card, files, uefi } = guest;
  const devices = [disk, card].flatMap((each) => each?.devices ?? []);
  const option = (name: string, value: string | undefined): string[] => (value ? [name, value] : []);
  return [
    ...["-machine", machine.name === "virt" ? "virt,gic-version=max" : machine.name],
    ...[...processorArguments(machine), "-m", String(guest.mebibytes)],
    ...["-nodefaults", "-no-user-config", "-no-reboot", "-display", "none"],
    ...Array.from({ length: machine.board?.unusedSerialPorts ?? 0 }).flatMap(() => ["-serial", "null"]),
    // A file, because QEMU drops serial output when a pipe is full.
    ...["-serial", "file:console"],
    ...(files.kernel ? ["-kernel", files.kernel, "-append", commandLine(guest)] : []),
    ...option("-initrd", files.initramfs),
    ...option("-dtb", files.tree),
    ...option(
      "-drive",
      files.disk && `file=${files.disk},format=raw,cache=unsafe,id=root,if=${machine.board ? "sd" : "none"}`,
    ),
    // The guest gets an address by DHCP, and can reach nothing with it.
    ...(card ? ["-netdev", "user,id=net,restrict=on"] : ["-nic", "none"]),
    ...devices.flatMap((device) => ["-device", uefi && /drive=root/.test(device) ? `${device},bootindex=0` : device]),
    ...(uefi ? uefiArguments(guest, uefi) : []),
  ];
}

/** Runs the guest until its console shows the end, it stops by itself, or it passes a limit. */
export async function runQemu(guest: Guest, seconds: number, onLines?: OnLines): Promise<Ending> {
  const fd = openSync(join(guest.folder, "console"), "w+");
  const { child, done } = startTool(QEMU[guest.machine.architecture], qemuArguments(guest), {
    cwd: guest.folder,
    stdio: ["ignore", "ignore", "pipe"],
  });
  const deadline = performance.now() + seconds * 1000;
  const chunks: Buffer[] = [];
  const chunk = Buffer.allocUnsafe(MIB);
  let total = 0;
  let recent = "";
  const watch = guest.uefi && watchForDeadEnds();
  const ending = (cut?: string): Ending => ({ console: Buffer.concat(chunks), cut });
  try {
    for (;;) {
      const hasExited = child.exitCode !== null || child.signalCode !== null;
      const count = readSync(fd, chunk);
      if (count > 0) chunks.push(Buffer.from(chunk.subarray(0, count)));
      total += count;
      recent = recent.slice(recent.lastIndexOf("\n") + 1).slice(-4096) + chunk.toString("latin1", 0, count);
      onLines?.(recent.slice(0, recent.lastIndexOf("\n") + 1));
      if (isOver(recent)) return ending();
      const stop = watch?.(recent);
      if (stop) return ending(stop);
      if (hasExited && count === 0) return await done.then(() => ending());
      if (total > LIMITS.consoleBytes) return ending(`it printed more than ${LIMITS.consoleBytes / MIB} MiB`);
      if (performance.now() > deadline) return ending(`the time limit of ${seconds} s ran out; --timeout raises it`);
      if (count < MIB) await sleep(50);
    }
  } finally {
    child.kill("SIGKILL");
    await done.catch(() => {});
    closeSync(fd);
  }
}
