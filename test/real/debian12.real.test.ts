import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { kmodtrimDeb, nodeDeb, offerDebs } from "../support/installed.ts";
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

describe("booted", () => {
  let guest;

  beforeAll(async () => {
    await offerDebs(root, { nodejs: await nodeDeb(), kmodtrim: await kmodtrimDeb() });
    expect((await inChroot(root, "dpkg -i /debs/*; rm -r /debs")).status).toBe(0);
    guest = await bootRoot(
      root,
      `findmnt -no SOURCE,FSTYPE /
      /lib/systemd/systemd-networkd-wait-online --any --ipv4 --timeout=120
      ip -4 -brief address | grep -o '10[.][.0-9]*'
      modprobe fuse && echo kept; modprobe -q btrfs || echo removed
      echo ==
      loaded() { if [ -d "/sys/module/$1" ]; then echo "$1 is loaded"; else echo "$1 is not loaded"; fi; }
      rmmod psmouse; kmodtrim add psmouse ttm --load; loaded psmouse
      mkdir /var/lib/kmodtrim/claims; echo psmouse >/var/lib/kmodtrim/claims/app
      kmodtrim remove psmouse --unload; loaded psmouse
      kmodtrim remove psmouse --owner app --unload; loaded psmouse
      kmodtrim remove ttm --unload || grep -vc '#' /lib/modules/*/modules.active || true
      echo ==
      limopack -i; grep -c ':S$' /lib/modules/*/modules.active; wc -l </proc/modules; rm /lib/modules/*/modules.active
      kmodtrim prune / --reset --live --no-infer >/dev/null
      modprobe -nq psmouse || echo removed; modprobe -n virtio_net && echo kept`,
      // This one boot leaves nothing out. The display's driver is what uses ttm.
      { masked: [], qemu: ["-vga", "std", "-device", "ide-cd"] },
    );
  });

  test("it reaches a running systemd with its disk and NIC", () => {
    expect([guest.state, guest.output.split("==\n")[0]]).toEqual([
      "running",
      "/dev/vda ext4\n10.0.2.15\nkept\nremoved\n",
    ]);
  });

  test("--load loads, and --unload unloads with the last reference or names the users", () => {
    expect(guest.output.split("==\n")[1].split("\n")).toEqual([
      "psmouse is loaded",
      "psmouse is loaded",
      "psmouse is not loaded",
      expect.stringMatching(/^kmodtrim: ttm: .* in use by .*drm_ttm_helper/),
      "0",
      "",
    ]);
  });

  test("limopack -i and --live take the modules that are loaded", () => {
    expect([guest.status, guest.output.split("==\n")[2]]).toEqual([
      0,
      expect.stringMatching(/^(\d\d)\n\1\nremoved\nkept\n$/),
    ]);
  });
});
