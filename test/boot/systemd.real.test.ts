import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { kernelVersion, LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { bareInitramfs, IDLE_UNITS } from "../support/systemd-guest.ts";
import { put } from "../support/tree.ts";
import { bootJson } from "./roots.ts";

const FILES = {
  "etc/udev/rules.d/50-test.rules": 'KERNEL=="null|zero", ACTION=="add", RUN{builtin}+="kmod load nonesuch"\n',
  "etc/systemd/system/broken.service": "[Service]\nType=oneshot\nExecStart=/bin/false\n",
  "etc/systemd/system/multi-user.target.wants/broken.service": { link: "../broken.service" },
  ...Object.fromEntries(IDLE_UNITS.map((unit) => [`etc/systemd/system/${unit}`, { link: "/dev/null" }])),
};

async function quickRoot() {
  const root = await realRoot("debian12", FILES);
  put(root, { [`boot/initrd.img-${kernelVersion(root)}`]: readFileSync(await bareInitramfs(root)) });
  return root;
}

// The tutorial's test boots Debian as it comes, with its own initramfs, and goes on to boot it with that --keep.
test("a bridge fails on a pruned Debian, and --against names the --keep", async () => {
  const [pruned, whole] = [await quickRoot(), await quickRoot()];
  await succeed(["prune", pruned, "--no-infer", "--lsmod", LSMOD]);
  const result = await bootJson(pruned, "ip link add br0 type bridge\n", ["--against", whole]);
  expect(result).toMatchObject({
    status: 1,
    up: true,
    root: "virtio",
    failedUnits: ["broken.service"],
    workload: { status: 2, output: ["Error: Unknown device type."] },
    notes: [],
    against: { keep: ["bridge"], workload: { status: 0 }, failedUnits: ["broken.service"] },
  });
  expect(result.requests).toEqual(
    expect.arrayContaining([
      { request: "rtnl-link-bridge", count: 1, failed: 1, by: ["kernel"], cause: "pruned", device: false },
      { request: "nonesuch", count: 2, failed: 2, by: ["udev"], cause: "absent", device: false },
    ]),
  );
});
