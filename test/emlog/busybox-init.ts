import { join } from "node:path";
import { bootBusybox, fixtureKernel } from "../support/busybox-guest.ts";
import { fixture, scratch, sh } from "../support/system.ts";
import { slimRoot } from "./roots.ts";

const archOf = (kernel) => (kernel.endsWith("arm64") ? "arm64" : "amd64");

/** A root whose init is busybox's. It has no devtmpfs, runs the one service /service, and stops. */
export async function busyboxRoot(kernel) {
  const root = await slimRoot(kernel, {
    "etc/inittab": [
      "::sysinit:/bin/mount -t proc proc /proc",
      "::sysinit:/bin/mount -t sysfs sys /sys",
      "::wait:/bin/sh /service",
      "::wait:/bin/poweroff -fn",
      "",
    ].join("\n"),
    "sbin/init": { link: "../bin/busybox" },
  });
  await sh(
    `cd "$1"; mkdir bin dev proc sys; cp "$2/$3" bin/busybox; mknod dev/null c 1 3
    for name in $(exec -a busybox "$2/amd64" --list); do [ -e "bin/$name" ] || ln -s busybox "bin/$name"; done`,
    ...[root, await fixture("busybox"), archOf(kernel)],
  );
  return root;
}

/**
 * Runs `script` in a guest that has the root at /target. There, `boot SERVICE` unloads emlog and starts the root's
 * init as process 1 of a namespace, so that one guest serves for many boots.
 */
export async function inGuest(root, kernel, script) {
  const tar = join(scratch(), "root.tar");
  await sh(`tar -C "$1" -cf "$2" .`, root, tar);
  const { output, dmesg } = await bootBusybox({
    kernel: (await fixtureKernel(kernel)).image,
    arch: archOf(kernel),
    files: { "/root.tar": tar },
    script: `mkdir /target; mount -t tmpfs root /target; tar -C /target -xf /root.tar
      boot() {
        rmmod emlog 2>/dev/null
        printf '%s\\n' "$1" >/target/service
        { unshare -pf chroot /target /sbin/init >/out 2>&1; } 2>/dev/null
        grep -vE '^.?(init started|starting pid|unshare:)' /out
        umount /target/proc /target/sys
      }
      ${script}`,
  });
  if (/WARNING:|BUG:|Call [Tt]race/.test(dmesg)) throw new Error(dmesg);
  return output;
}
