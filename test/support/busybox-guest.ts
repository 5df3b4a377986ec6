import { copyFileSync, mkdirSync, readdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { bootKernel } from "./qemu.ts";
import { fixture, scratch, sh } from "./system.ts";
import { put } from "./tree.ts";

export type Architecture = "amd64" | "arm64";

export interface Guest {
  /** The path of a vmlinuz. */
  kernel: string;
  arch?: Architecture;
  /** Host files to copy in with their modes, by their path in the guest. */
  files?: Record<string, string>;
  /** Run by busybox sh as root, with /dev, /proc and /sys mounted. */
  script: string;
  /** Added to the kernel's command line. */
  append?: string;
  cpus?: number;
  /** Seconds that the guest may run, not counting the wait for its turn. */
  timeout?: number;
}

export interface GuestResult {
  /** The script's exit status. */
  status: number;
  /** What the script wrote to stdout and stderr, with no kernel message in between. */
  output: string;
  /** The kernel's log. */
  dmesg: string;
  /** All that the serial port showed. */
  console: string;
}

const MACHINES = { amd64: "pc", arm64: "virt" };

// The kernel prints only emergencies, such as a panic, so that it can't break a line of the script's.
const init = `#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
dmesg -n 1
echo @@guest-output
sh /script </dev/null 2>&1
status=$?
echo @@guest-dmesg
dmesg
echo "@@guest-status $status"
reboot -f
`;
const markers = /@@guest-output\n(.*)@@guest-dmesg\n(.*)@@guest-status (\d+)\n/s;

/** An initramfs of busybox, the host's `files` by their paths in it, and `texts`, of which one is `init`. */
export async function makeInitramfs(arch: Architecture, files: Record<string, string>, texts: Record<string, string>) {
  const root = join(scratch(), "root");
  for (const folder of ["dev", "proc", "sys", "tmp"]) mkdirSync(join(root, folder), { recursive: true });
  for (const [path, source] of Object.entries({ "/bin/busybox": join(await fixture("busybox"), arch), ...files })) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    copyFileSync(source, join(root, path));
  }
  put(root, texts);
  await sh('cd "$1" && find . | cpio --quiet -o -H newc -R 0:0 >"$1.cpio"', root);
  return `${root}.cpio`;
}

/** Boots a kernel with no network and runs a script. Throws, with the console, if that never ends. */
export async function bootBusybox(guest: Guest, triesLeft = 2): Promise<GuestResult> {
  const { arch = "amd64", files = {}, script, append = "", timeout = 300, ...others } = guest;
  const { status, stderr, console } = await bootKernel({
    ...others,
    machine: MACHINES[arch],
    initrd: await makeInitramfs(arch, files, { init, script }),
    append: `softlockup_panic=1 ${append}`,
    timeout,
  });
  const [, output = "", dmesg = "", scriptStatus] = markers.exec(console) ?? [];
  // With two CPUs, QEMU 7.2 now and then runs stale code while the booting kernel patches itself. No test has run by then.
  if (triesLeft > 0 && !console.includes("@@guest-output") && /int3|soft lockup/.test(console)) {
    return bootBusybox(guest, triesLeft - 1);
  }
  if (scriptStatus === undefined) {
    const cause = status === 124 ? `ran for more than ${timeout} s` : "stopped before the end of its script";
    throw new Error(`the guest ${cause}\n${stderr}${console}`);
  }
  return { status: Number(scriptStatus), output, dmesg, console };
}

/** The one kernel of a fixture that has a root/ folder. */
export async function fixtureKernel(name: string) {
  const root = join(await fixture(name), "root");
  const [version = ""] = readdirSync(join(root, "lib/modules"));
  return { version, image: join(root, `boot/vmlinuz-${version}`), modules: join(root, "lib/modules", version) };
}
