import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { busyboxRoot } from "../boot/roots.ts";
import { KMODTRIM, kernelVersion, planJson } from "../support/kmodtrim.ts";
import { checkout, runGuest, scratch, sh } from "../support/system.ts";
import { dumpTree, put } from "../support/tree.ts";
import { learnedIn, learning } from "./learning.ts";

const FILES = {
  "etc/inittab": "::sysinit:/etc/init.d/rcS\n::sysinit:/bin/sh /etc/coldplug\n::once:/opt/sleeper\n",
  "etc/coldplug":
    "for alias in $(mount -t sysfs sys /sys; cat /sys/bus/acpi/devices/LNXPWRBN*/modalias); do /sbin/modprobe $alias; done",
  // It sleeps for longer than the guest waits for quiet.
  "opt/sleeper": '#!/bin/sh\nsleep 16\nip link add link0 type "$(echo ymmud | rev)"\n',
};

let root;
beforeAll(async () => {
  root = await busyboxRoot("kernel12-cloud", "dummy,bridge,veth,button,nlmon", FILES);
});

test("an unprivileged user learns from a piped tar by a config file, and a daemon that sleeps is waited for", async () => {
  const folder = scratch();
  put(folder, {
    "learn.toml": 'learn = "work.sh"\nlearn-timeout = 400\nreset = true\ninfer = false\nkeep = "nlmon"\n',
    "work.sh": "ip link add type veth && ! /sbin/modprobe fuse\n",
  });
  await sh(
    `cd "$1"; chmod 755 .; tar -C "$2" -czf whole.tar.gz .; cp -r "$(dirname "$3")" "$4/templates" "$4/package.json" .; cp "$5" node`,
    ...[folder, root, KMODTRIM, checkout, process.execPath],
  );
  const asNobody = "setpriv --reuid=65534 --regid=65534 --clear-groups ./node dist/kmodtrim.cjs";
  const command = `cd "$1"; cat whole.tar.gz | ${asNobody} prune - --config learn.toml >small.tar.gz`;
  const { status, stderr } = await runGuest("sh", ["-c", command, "sh", folder]);
  expect({ status, stderr }).toEqual({
    status: 0,
    stderr: expect.stringContaining(
      "[pruned-module] the learning boot, by the workload: an earlier prune removed fuse",
    ),
  });
  const plan = await planJson(join(folder, "small.tar.gz"));
  expect(learnedIn(plan)).toEqual({ dummy: "/opt/sleeper", veth: "the workload" });
  expect(plan.kernels[0].keep.map(({ name }) => name).sort()).toEqual(["dummy", "nlmon", "veth"]);
});

test("a guest that doesn't come up stops the prune", async () => {
  const before = await dumpTree(root);
  expect(await learning(["prune", "--learn", root, "--learn-timeout", "0.5", "--drop", "veth"])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/did not come up in the learning boot.*--learn-timeout raises it/),
  });
  expect(await dumpTree(root)).toBe(before);
});

test("a workload that fails stops the prune, and the message has its output", async () => {
  const folder = scratch();
  await sh('cd "$1"; cp -a "$2" root; rm root/etc/inittab; mke2fs -q -t ext4 -d root root.ext4 48M', folder, root);
  put(folder, { "work.sh": "echo no answer from the modem; exit 3\n" });
  const image = join(folder, "root.ext4");
  const before = readFileSync(image);
  expect(await learning(["prune", image, "-o", image, `--learn=${folder}/work.sh`])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(
      /work\.sh failed with status 3; nothing was changed.*\n {2}\| no answer from the modem\n$/,
    ),
  });
  expect(readFileSync(image).equals(before)).toBe(true);
});

test("the library learns from an arm64 initramfs, with a kernel from outside", async () => {
  const files = { "etc/init.d/rcS": "#!/bin/sh\nmount -t proc proc /proc\nip link add link0 type dummy\n" };
  const [arm, image] = [await busyboxRoot("kernel12-arm64", "dummy,veth,nlmon", files), join(scratch(), "initramfs")];
  await sh('cd "$1"; find . ! -path "./boot/*" | cpio --quiet -o -H newc >"$2"', arm, image);
  const learnKernel = join(arm, `boot/vmlinuz-${kernelVersion(arm)}`);
  const options = { learn: true, learnKernel, reset: true, infer: false, keep: ["nlmon"] };
  const script = `require(process.argv[1]).plan(process.argv[2], ${JSON.stringify(options)}).then(JSON.stringify).then(console.log)`;
  const { stdout, stderr } = await runGuest(process.execPath, ["-e", script, checkout, image]);
  expect(stderr).toBe("");
  expect(learnedIn(JSON.parse(stdout))).toEqual({ dummy: "/etc/init.d/rcS" });
});
