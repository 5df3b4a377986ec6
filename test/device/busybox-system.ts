import { join } from "node:path";
import { fixture, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

/** A root with no programs but busybox and kmod, and no kernel. Its start-up script mounts /run, as is usual. */
export async function busyboxSystem(files = {}) {
  const root = join(scratch(), "root");
  await sh(
    `mkdir -p "$1"/{bin,sbin,dev,proc,sys,run,tmp,mnt,usr,var}; cd "$1"; cp "$2/amd64" bin/busybox; mknod -m 666 dev/null c 1 3
    for name in $(bin/busybox --list); do [ -e "bin/$name" ] || ln -s busybox "bin/$name"; done
    cp -L --parents $(ldd "$(command -v kmod)" | grep -o '/[^ ]*') .; cp "$(command -v kmod)" bin/kmod
    for name in modprobe insmod rmmod; do rm "bin/$name"; ln -s ../bin/kmod "sbin/$name"; done
    rm bin/dpkg*; ln -s ../bin/busybox sbin/init`,
    root,
    await fixture("busybox"),
  );
  put(root, {
    "etc/inittab": "::sysinit:/etc/init.d/rcS\n",
    "etc/init.d/rcS": "#!/bin/sh\nmount -t proc proc /proc\nmount -t sysfs sys /sys\nmount -t tmpfs run /run\n",
    ...files,
  });
  return root;
}
