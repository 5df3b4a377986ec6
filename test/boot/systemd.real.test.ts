import { expect, test } from "vitest";
import { LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { boot, bootJson } from "./roots.ts";

const WORKLOAD = "ip link add br0 type bridge\n";
const FILES = {
  "etc/udev/rules.d/50-test.rules": 'KERNEL=="null|zero", ACTION=="add", RUN{builtin}+="kmod load nonesuch"\n',
};
const BROKEN_UNIT = {
  "etc/systemd/system/broken.service": "[Service]\nType=oneshot\nExecStart=/bin/false\n",
  "etc/systemd/system/multi-user.target.wants/broken.service": { link: "../broken.service" },
};

async function pruned(files, ...args) {
  const root = await realRoot("debian12", files);
  await succeed(["prune", root, "--no-infer", "--lsmod", LSMOD, ...args]);
  return root;
}

test("a bridge fails on a pruned Debian, --against names the --keep, and that mends it", async () => {
  const files = { ...FILES, ...BROKEN_UNIT };
  const result = await bootJson(await pruned(files), WORKLOAD, ["--against", await realRoot("debian12", files)]);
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

  const { status, stdout } = await boot(await pruned(FILES, "--keep", result.against.keep.join(",")), WORKLOAD);
  expect(stdout).toMatch(/came up .*workload: succeeded.*Passed\.\n$/s);
  expect(status).toBe(0);
});
