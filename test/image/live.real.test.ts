import { expect, test } from "vitest";
import { check, plan } from "../../src/index.ts";
import { expectForeign, MODULES, made, pruneMade, readImage } from "../support/images.ts";
import { succeed } from "../support/kmodtrim.ts";
import { smallRoot, VERSION } from "../support/tree.ts";

const filesystems = { isofs: "iso9660", squashfs: "squashfs", overlay: "overlay", erofs: "erofs", ext4: "ext4" };
const root = await smallRoot(
  {
    ...MODULES,
    ...Object.fromEntries(
      Object.entries(filesystems).map(([name, type]) => [`kernel/fs/${name}.ko`, { alias: `fs-${type}` }]),
    ),
    "kernel/drivers/block/loop.ko": { alias: "devname:loop-control" },
    "kernel/drivers/md/dm-snapshot.ko": {},
    "kernel/drivers/md/dm-verity.ko": {},
  },
  { files: { init: "#!/bin/sh\n", "boot/initrd.img-old": "not booted", [`boot/config-${VERSION}`]: "CONFIG_A=y\n" } },
);
const squash = (from, to) => `mkdir -p $(dirname ${to}); mksquashfs ${from} ${to} -quiet -no-progress`;
const iso = (fill, options = "-R") => made(`mkdir iso; ${fill}\nxorriso -as mkisofs -quiet ${options} -o in iso`, root);
const kept = async (at) => (await plan(at("in"), { keep: ["base"] })).kernels[0].keep.map(({ name }) => name).sort();
const DEBIAN = squash("$1", "iso/live/filesystem.squashfs");

test.for([
  ["Debian's", DEBIAN, "-R", "squashfs"],
  ["one with Joliet alone", DEBIAN, "--norock -J", "squashfs"],
  ["a hybrid", `${DEBIAN}; mkfs.vfat -C esp 64`, "-R -append_partition 2 0xef esp -partition_offset 16", "squashfs"],
  [
    "one under dm-verity",
    `${DEBIAN}; veritysetup format iso/live/filesystem.squashfs{,.verity}`,
    "-R",
    "squashfs dm_verity",
  ],
  ["dracut's", squash("$1", "iso/LiveOS/squashfs.img"), "-R", "squashfs"],
  ["dracut's with erofs", "mkdir iso/LiveOS; mkfs.erofs --quiet -zlz4 iso/LiveOS/squashfs.img $1", "-R", "erofs"],
  [
    "dracut's with an inner root",
    `mkdir -p s/LiveOS; mke2fs -q -t ext4 -d $1 s/LiveOS/rootfs.img 4M; ${squash("s", "iso/LiveOS/squashfs.img")}`,
    "-R",
    "squashfs ext4 dm_snapshot",
  ],
])("a live ISO is evidence of its own layers: %s", async ([, fill, options, layers]) => {
  const at = await iso(fill, options);
  expect(await kept(at)).toEqual(["base", "isofs", "loop", "overlay", ...layers.split(" ")].sort());
  await expect(pruneMade(at)).rejects.toFailWith(/is a live ISO/);
});

test("casper's layers are joined, and those for the installer are left out", async () => {
  const at = await iso(
    `mkdir -p base/etc top/etc de/etc; echo 1 | tee base/etc/{gone,kept,changed} de/etc/german
    cp -a $1/. top; echo 2 >top/etc/changed; mknod top/etc/gone c 0 0
    ${squash("base", "iso/casper/minimal.squashfs")}; ${squash("de", "iso/casper/minimal.de.squashfs")}
    ${squash("top", "iso/casper/minimal.live.squashfs")}`,
  );
  const texts = (image) => ["gone", "kept", "changed", "german"].map((name) => image.readText(`/etc/${name}`));
  expect(await readImage(at("in"), texts)).toEqual([undefined, "1\n", "2\n", undefined]);
  expect(await succeed(["inspect", at("in"), "wanted"])).toContain("base");
});

test("the ISO's files show at /boot, with long names and links", async () => {
  const [name, target] = ["n".repeat(250), `/${"../far/".repeat(60)}end`];
  const at = await iso(`${DEBIAN}; echo a >iso/${name}; ln -s ${target} iso/link`);
  const facts = (image) => [image.list("/boot"), image.readText(`/boot/${name}`), image.lstat("/boot/link").target];
  expect(await readImage(at("in"), facts)).toEqual([[`config-${VERSION}`, "link", "live", name], "a\n", target]);
});

test.for([
  ["boot/grub/grub.cfg", "menuentry live {\n linux /live/vmlinuz LINE\n initrd /live/initrd.img\n}"],
  ["isolinux/live.cfg", "label live\n linux /live/vmlinuz\n initrd /live/initrd.img\n append LINE"],
])("the command line and the initramfs are those of %s", async ([menu, text]) => {
  const at = await iso(
    `${DEBIAN}; mkdir -p iso/boot/grub iso/isolinux; echo 'include live.cfg' >iso/isolinux/isolinux.cfg
    echo '${text.replace("LINE", "boot=live modules_load=spare")}' >iso/${menu}; touch iso/isolinux/live.cfg iso/live/vmlinuz
    cp -a $1 early; rm early/lib/modules/*/kernel/fs/isofs.ko; depmod -b early ${VERSION}
    (cd early; find . | cpio --quiet -o -H newc) >iso/live/initrd.img`,
  );
  expect(await succeed(["why", at("in"), "spare", "--keep", "base"])).toContain(`/boot/${menu}`);
  const errors = (await check(at("in"))).findings.filter(({ severity }) => severity === "error");
  expect(errors).toMatchObject([{ kind: "root", message: expect.stringMatching(/live\/initrd\.img.*iso9660/) }]);
});

test.for([
  [DEBIAN, "truncate -s 50K in", /is truncated/],
  ["touch iso/readme", "", /an ISO 9660 image with no live system/],
  ["mkdir iso/live; seq 999 >iso/live/filesystem.squashfs", "", /filesystem\.squashfs holds no filesystem/],
])("a cut ISO, or one with no root, is refused: case %#", async ([fill, then, message]) => {
  const at = await made(`mkdir iso; ${fill}\nxorriso -as mkisofs -quiet -R -o in iso; ${then}`, root);
  await expect(plan(at("in"), { keep: ["base"] })).rejects.toFailWith(message);
});

const rauc = (format, then = "mv bundle in") => `mkdir files; head -c 20K /dev/urandom >files/root.img
  openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert -subj /CN=test
  printf '[update]\\ncompatible=a\\n[bundle]\\nformat=${format}\\n[image.rootfs]\\nfilename=root.img\\n' >files/manifest.raucm
  rauc bundle --cert=cert --key=key files bundle; ${then}`;

test.for([
  ...["plain", "verity", "crypt"].map((format) => ["a RAUC bundle.*before rauc bundle", rauc(format)]),
  ["a RAUC bundle", rauc("crypt", "rauc encrypt --keyring=cert --to=cert bundle in")],
  [
    "a Mender artifact.*before mender-artifact write",
    "mke2fs -q -t ext4 root.ext4 1M; mender-artifact write rootfs-image -t a -n b -f root.ext4 -o in",
  ],
  [
    "an SWUpdate bundle.*before sw-description",
    "touch sw-description root; printf 'sw-description\\nroot\\n' | cpio -o -H crc >in",
  ],
])("an update is named, with the step at which to prune: case %#", expectForeign);
