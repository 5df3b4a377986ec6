import { join } from "node:path";
import { KMODTRIM, realRoot, succeed } from "../support/kmodtrim.ts";
import { fixture, runGuest, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

const APPLETS = "sh cat mount sleep find sed sort uname";

/** A busybox system on a real kernel that is pruned to `keep`, with no initramfs. */
export async function busyboxRoot(kernel, keep, files = {}) {
  const root = await realRoot(kernel);
  await succeed(["prune", root, "--no-infer", "--keep", keep]);
  await sh(
    `cd "$1"; mkdir -p bin sbin etc proc sys dev tmp mnt; cp "$2" bin/busybox
    for applet in ${APPLETS}; do ln -s busybox bin/$applet; done
    ln -s /bin/busybox sbin/init; ln bin/busybox sbin/modprobe
    echo secret >etc/owned; ln etc/owned etc/twin; chown 123:456 etc/owned; chmod 4750 etc/owned`,
    root,
    join(await fixture("busybox"), kernel.endsWith("arm64") ? "arm64" : "amd64"),
  );
  put(root, {
    "etc/init.d/rcS": "#!/bin/sh -e\nmount -t proc proc /proc\nmount -a\necho booted >/tmp/rcS\n",
    "etc/fstab": "",
    ...files,
  });
  return root;
}

/** A workload's line that shows whether a `busyboxRoot` booted and reached the guest as it is, and what it prints. */
export const SHOW_FILES = "echo $(cat /tmp/rcS) $(stat -c '%u:%g %a %h' /etc/owned) $(readlink /sbin/init)";
export const FILES_SHOWN = "booted 123:456 4750 2 /bin/busybox";

/** Runs `kmodtrim boot`, with `script` as its workload. `program` replaces the words that start kmodtrim. */
export async function boot(image, script, args = [], program = [process.execPath, KMODTRIM]) {
  const folder = scratch();
  put(folder, { "workload.sh": script });
  await sh('chmod 755 "$1"', folder);
  const [command, ...first] = program;
  const limit = args.includes("--timeout") ? [] : ["--timeout", "240"];
  return runGuest(command, [...first, "boot", image, "--run", join(folder, "workload.sh"), ...limit, ...args]);
}

export async function bootJson(image, script, args = [], program = undefined) {
  const { status, stdout, stderr } = await boot(image, script, [...args, "--json"], program);
  if (stdout === "") throw new Error(stderr);
  return { status, ...JSON.parse(stdout) };
}
