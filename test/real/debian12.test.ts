import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { inChroot, kernelVersion, LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { fixture, must, scratch, sh } from "../support/system.ts";
import { bootRoot } from "../support/systemd-guest.ts";
import { dumpTree } from "../support/tree.ts";

let root;
let result;
let version;

beforeAll(async () => {
  root = await realRoot("debian12", {
    "etc/systemd/network/wired.network": "[Match]\nName=en* eth*\n[Network]\nDHCP=ipv4\n",
    "etc/systemd/system/multi-user.target.wants/systemd-networkd.service": {
      link: "/lib/systemd/system/systemd-networkd.service",
    },
  });
  version = kernelVersion(root);
  result = JSON.parse(await succeed(["prune", root, "--lsmod", LSMOD, "--json"]));
});

const modulesOnDisk = async (folder) =>
  (await sh(`cd "$1"; find . -name '*.ko' -printf '%P\\n' | LC_ALL=C sort`, folder)).trim().split("\n");

test("keeps the captured modules, and at most 150 in all", async () => {
  const [{ keep, remove }] = result.kernels;
  const captured = readFileSync(LSMOD, "utf8").match(/^\w+/gm).slice(1);
  expect(keep.map(({ name }) => name)).toEqual(expect.arrayContaining(captured));
  expect(keep.length).toBeLessThanOrEqual(150);
  expect(remove.length).toBeGreaterThan(3800);
  expect(keep.filter(({ reasons }) => reasons.length === 0)).toEqual([]);
  expect(result.warnings).toEqual([]);
  expect(await modulesOnDisk(join(root, "lib/modules", version))).toEqual(keep.map(({ path }) => path));
  expect(await sh(`find "$1" -type d -empty`, join(root, "lib/modules", version))).toBe("");
});

test("leaves the tree that it was hard-linked from untouched", async () => {
  const original = join(await fixture("debian12"), "root");
  expect((await inChroot(original, `dpkg --verify linux-image-${version}`)).stdout).toBe("");
  expect(
    readFileSync(join(original, "lib/modules", version, "modules.dep"), "utf8").split("\n").length,
  ).toBeGreaterThan(4000);
});

test("has the indexes that the image's own depmod writes", async () => {
  const sums = `md5sum /lib/modules/${version}/modules.*`;
  const copy = join(scratch(), "root");
  await must("cp", ["-al", root, copy]);
  expect((await inChroot(copy, `depmod ${version}; ${sums}`)).stdout).toBe((await inChroot(root, sums)).stdout);
});

test("leaves dpkg and apt content", async () => {
  const name = `linux-image-${version}`;
  const { status, stdout, stderr } = await inChroot(
    root,
    `dpkg --verify ${name}; dpkg --audit; apt-get -qq check; apt-get -s upgrade | grep '^Inst' || true
    dpkg -L ${name} | while read -r path; do [ -e "$path" ] || echo "missing $path"; done
    dpkg-query -W -f '\${X-Kmodtrim-Pruned}' ${name}`,
  );
  expect({ status, stdout, stderr }).toEqual({ status: 0, stdout: "yes", stderr: "" });
  const before = readFileSync(join(await fixture("debian12"), "root/var/lib/dpkg/status"), "latin1");
  expect(readFileSync(join(root, "var/lib/dpkg/status"), "latin1").replace("X-Kmodtrim-Pruned: yes\n", "")).toBe(
    before,
  );
});

test("a second prune, bare or the same, changes nothing", async () => {
  const before = await dumpTree(root);
  expect(await succeed(["prune", root])).toContain("Nothing to change.");
  expect(await succeed(["prune", root, "--lsmod", LSMOD])).toContain("Nothing to change.");
  expect(await dumpTree(root)).toBe(before);
});

test("boots to a running systemd with its disk and NIC", async () => {
  const { state, output, status } = await bootRoot(
    root,
    `findmnt -no SOURCE,FSTYPE /
    /lib/systemd/systemd-networkd-wait-online --any --ipv4 --timeout=120
    ip -4 -brief address | grep -o '10[.][.0-9]*'
    modprobe fuse && echo kept; modprobe -q btrfs || echo removed`,
  );
  expect({ state, output, status }).toEqual({
    state: "running",
    output: "/dev/vda ext4\n10.0.2.15\nkept\nremoved\n",
    status: 0,
  });
});
