import { createHash } from "node:crypto";
import { existsSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { inject } from "vitest";
import { must, runGuest, scratch } from "./system.ts";

/**
 * What no test looks at and an emulated CPU pays dearly for. With addresses left as they are, QEMU translates the
 * code of a library once, and not once for each process.
 */
export const QUICK_KERNEL = "cryptomgr.notests nokaslr norandmaps init_on_alloc=0 audit=0";

const MACHINES = {
  pc: { qemu: ["qemu-system-x86_64"], tty: "ttyS0" },
  q35: { qemu: ["qemu-system-x86_64", "-M", "q35"], tty: "ttyS0" },
  virt: { qemu: ["qemu-system-aarch64", "-M", "virt", "-cpu", "cortex-a53"], tty: "ttyAMA0" },
};

const UNPACKERS = { fd377a58: "xz", "28b52ffd": "zstd" };

/** The ELF kernel inside an x86 vmlinuz, which this machine unpacks far sooner than the guest. Any other as it is. */
async function unpackedKernel(vmlinuz) {
  const bytes = readFileSync(vmlinuz);
  if (bytes.toString("latin1", 0x202, 0x206) !== "HdrS") return vmlinuz;
  // The boot protocol's setup_sects, payload_offset and payload_length. The payload ends in its unpacked size.
  const start = (bytes[0x1f1] + 1) * 512 + bytes.readUInt32LE(0x248);
  const payload = bytes.subarray(start, start + bytes.readUInt32LE(0x24c) - 4);
  const unpacker = UNPACKERS[payload.toString("hex", 0, 4)];
  if (!unpacker) return vmlinuz;
  const path = join(inject("sharedFolder"), `vmlinux-${createHash("sha256").update(payload).digest("hex")}`);
  if (!existsSync(path)) {
    const partial = join(scratch(), "vmlinux");
    await must("sh", ["-c", '"$0" -dc >"$1"', unpacker, partial], { input: payload });
    renameSync(partial, path);
  }
  return path;
}

export const serialText = (file) => readFileSync(file, "utf8").replaceAll("\r", "");

/**
 * Boots a kernel until it stops or `timeout` seconds have passed, on a machine that has only the devices in `qemu`.
 * Gives QEMU's `status` and `stderr`, and the `console`. More CPUs than one only cost time, unless a test needs a race.
 */
export async function bootKernel({ machine = "pc", kernel, initrd, append = "", qemu = [], ...size }) {
  const { cpus = 1, mebibytes = 512, timeout = 300 } = size;
  // A file, because QEMU drops serial output when a pipe is full.
  const log = join(scratch(), "console");
  writeFileSync(log, "");
  const { status, stderr } = await runGuest("timeout", [
    ...["--foreground", String(timeout), ...MACHINES[machine].qemu, "-smp", String(cpus), "-m", String(mebibytes)],
    ...["-nodefaults", "-display", "none", "-no-reboot", "-serial", `file:${log}`, ...qemu],
    ...["-kernel", await unpackedKernel(kernel), "-initrd", initrd],
    ...["-append", `console=${MACHINES[machine].tty} quiet panic=-1 ${QUICK_KERNEL} ${append}`],
  ]);
  return { status, stderr, console: serialText(log) };
}
