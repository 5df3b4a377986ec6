import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { upgradeLines } from "../../src/report/summary.ts";
import { packagedRoot } from "../support/dpkg.ts";
import { checkout, sh } from "../support/system.ts";
import { VERSION } from "../support/tree.ts";

const DEBIAN_12 = {
  "usr/sbin/mkinitramfs": "__TMPMAINCPIO=\n",
  "etc/initramfs-tools/initramfs.conf": "MODULES=most\n",
};

/** Prunes a root whose package and initramfs have the sizes of Debian 12's, with 24 MB of files that stay. */
async function pruned(initrd, files = {}, field = "", options = {}) {
  const root = await packagedRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} }, { files: { ...DEBIAN_12, ...files } });
  await sh(
    `cd "$1"; mkdir boot; truncate -s 24MB boot/vmlinuz; truncate -s "$2" "boot/initrd.img-$3"
    echo /boot/vmlinuz >>"var/lib/dpkg/info/linux-image-$3.list"
    sed -i "s/^Installed-Size: .*/Installed-Size: 400000$4/" var/lib/dpkg/status`,
    ...[root, String(initrd), VERSION, field],
  );
  return [await prune(root, { keep: ["a"], ...options }), await prune(root)];
}

// These peaks were seen when Debian 12's kernel was installed on such a root.
const PEAKS = { stock: 721.4e6, repack: 73.5e6 };

test.each([
  ["a pruned initramfs", 7.1e6, 1.1],
  ["the stock initramfs", 30.6e6, 1.6],
])("with %s the room covers the peak, also at a second prune", async (_, initrd, most) => {
  const [first, second] = await pruned(initrd);
  expect(second.upgradeRoom).toEqual(first.upgradeRoom);
  for (const [way, peak] of Object.entries(PEAKS)) {
    expect(first.upgradeRoom[way], way).toBeGreaterThan(peak);
    expect(first.upgradeRoom[way], way).toBeLessThan(peak * most);
  }
});

test.each([
  ["stock", {}, ""],
  ["hook", { "etc/kernel/postinst.d/zzz-kmodtrim": "#!/bin/sh\n" }, ""],
  ["filter", { "etc/dpkg/dpkg.cfg.d/kmodtrim-filter": "" }, ""],
  ["repack", {}, "\\nKmodtrim-Pruned: yes"],
])("upgradeBytes is that of the way %s where the image is set up for it", async (way, files, field) => {
  const [{ upgradeBytes, upgradeRoom }] = await pruned(7.1e6, files, field);
  expect([upgradeRoom.way, upgradeBytes]).toEqual([way, upgradeRoom[way]]);
});

test("a kernel that a hook copies into a /boot of its own counts twice", async () => {
  const room = async (fstab) => {
    const [{ upgradeRoom }] = await pruned(7.1e6, {
      [`lib/modules/${VERSION}/vmlinuz`]: "x".repeat(5000),
      "etc/fstab": fstab,
    });
    return upgradeRoom.repack;
  };
  expect((await room("/dev/sda1 /boot auto defaults\n")) - (await room(""))).toBe(5000);
});

test("what a boot loader copies counts where it is more than the initramfs's scratch files", async () => {
  const room = async (kernelBytes) => {
    const [{ upgradeRoom }] = await pruned(1e5, {
      [`efi/0123/${VERSION}/linux`]: "x".repeat(kernelBytes),
      [`efi/0123/${VERSION}/initrd.img-${VERSION}`]: "x",
    });
    return upgradeRoom.repack;
  };
  expect((await room(2e6)) - (await room(1))).toBe(2e6 + 1e5 - 2 * 3.2e5);
});

test("the filter's room leaves out the pruned device trees, also at a second prune", async () => {
  const tree = readFileSync(join(checkout, "test/stored/format-1/board.dtb"));
  const folder = `usr/lib/linux-image-${VERSION}`;
  const files = {
    [`${folder}/acme/board.dtb`]: tree,
    [`${folder}/else/other.dtb`]: Buffer.from(tree.toString("latin1").replaceAll("acme,", "else,"), "latin1"),
  };
  const beyondRepack = async (options) =>
    (await pruned(7.1e6, files, "", { dtb: ["board"], ...options })).map(
      ({ upgradeRoom: room }) => room.filter - room.repack,
    );
  const [without] = await beyondRepack({});
  expect(await beyondRepack({ deviceTrees: true })).toEqual([without, without]);
});

test("the summary names the ways that need less", () => {
  const room = { stock: 740e6, hook: 480e6, filter: 82e6, repack: 78e6 };
  expect(upgradeLines({ ...room, way: "hook" })).toEqual([
    "A kernel upgrade needs about 480.0 MB free: dpkg unpacks every module before the hook prunes.",
    "  It needs 82.0 MB with hook enable --filter, or 78.0 MB from repack.",
  ]);
  expect(upgradeLines({ ...room, way: "filter" })).toHaveLength(1);
});

const SYSTEMD = { "lib/systemd/systemd": "\x7fELF" };
const fstab = (text) => ({ "etc/fstab": `/dev/vda / ${text}\n` });

test.for([
  ["squashfs", fstab("squashfs defaults"), "", false],
  ["erofs on the command line", {}, "root=/dev/vda rootfstype=erofs", false],
  ["dm-verity", SYSTEMD, `roothash=${"ab".repeat(32)}`, false],
  ["ro in fstab", fstab("ext4 noatime,ro"), "root=/dev/vda rw", false],
  ["errors=remount-ro in fstab", fstab("ext4 errors=remount-ro"), "", true],
  ["ro on the command line, which fstab undoes", { ...SYSTEMD, ...fstab("ext4 defaults") }, "root=/dev/vda ro", true],
  ["ro on the command line, which systemd leaves", SYSTEMD, "root=/dev/vda ro", false],
  ["ro on the command line, and another init", {}, "root=/dev/vda ro", true],
  [
    "ro in fstab, which apt lifts",
    { ...fstab("ext4 ro"), "etc/apt/apt.conf.d/99ro": 'DPkg::Pre-Invoke { "mount -o remount,rw /"; };\n' },
    "",
    true,
  ],
])("a root with %s", async ([, files, line, hasRoom]) => {
  const root = await packagedRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} }, { files });
  const result = await prune(root, { keep: ["a"], cmdline: line ? [line] : [], dryRun: true });
  expect(["upgradeRoom" in result, "upgradeBytes" in result]).toEqual([hasRoom, hasRoom]);
});
