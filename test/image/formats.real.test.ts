import { readdirSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { editImage, listImage, readImage, unprivileged } from "../support/images.ts";
import { inChroot, kernelVersion, LSMOD, succeed } from "../support/kmodtrim.ts";
import { fixture, must, scratch, sh } from "../support/system.ts";
import { bootDisk, guestScriptFiles } from "../support/systemd-guest.ts";

const MIB = 1 << 20;
const GUEST_SCRIPT = `findmnt -no SOURCE,FSTYPE /
stat -c '%a %u:%g' /srv/caf*; stat -c '%t:%T' /srv/node
setpriv --reuid=nobody /usr/local/bin/capable /proc/self/status | grep CapEff
modprobe fuse && echo kept; modprobe -q btrfs || echo removed`;
const guestOutput = (mount) => `${mount}\n4750 70000:70001\n12c:11170\nCapEff:\t0000000000002000\nkept\nremoved\n`;
const isOurs = (line) =>
  /lib\/modules\/.|lib\/kmodtrim|dpkg\/(status"|info\/linux-image-6.*(list|md5sums)")|boot\/initrd/.test(line);
/** The stored selection differs, as it records the need for the image's own filesystem. */
const listing = async (image) =>
  (await listImage(image)).map((line) => line.replace(/(selection\.json".*) \w+$/, "$1"));

let images;
let version;
let user;
let folder;
/** What a prune of the root as a folder gives. */
let expected;
const out = (name) => join(user.folder, name);
// Every format gets the drivers of all these filesystems, the disk's ESP too, so that each has the same needs.
const selection = (lsmod) => ["--lsmod", lsmod, "--keep", "ext4,squashfs,vfat,nls_utf8"];

beforeAll(async () => {
  images = await fixture("debian12-images");
  user = await unprivileged();
  version = kernelVersion(join(images, "root"));
  folder = join(scratch(), "root");
  await must("cp", ["-al", join(images, "root"), folder]);
  const before = await listing(folder);
  const { kernels } = JSON.parse(await succeed(["prune", folder, ...selection(LSMOD), "--json"]));
  const after = await listing(folder);
  expect(after.filter((line) => !isOurs(line))).toEqual(before.filter((line) => !isOurs(line)));
  expected = { kept: kernels[0].keep.map(({ path }) => path), listing: after };
});

async function pruneAsNobody(input, name, ...args) {
  const { status, stdout, stderr } = await user.kmodtrim([
    "prune",
    input,
    ...selection(basename(LSMOD)),
    "-o",
    name,
    "--json",
    ...args,
  ]);
  expect(status, stderr).toBe(0);
  expect(readdirSync(out("tmp"))).toEqual([]);
  const result = JSON.parse(stdout);
  expect(result.kernels[0].keep.map(({ path }) => path)).toEqual(expected.kept);
  return result;
}

const withoutInitrd = (lines) => lines.filter((line) => !line.includes("/boot/initrd.img-"));

async function boot(image, initrd, options = {}) {
  await editImage(image, image, (files) => {
    for (const [path, content] of Object.entries(guestScriptFiles(GUEST_SCRIPT))) {
      if (typeof content === "object") files.symlink(`/${path}`, content.link);
      else files.write(`/${path}`, content);
    }
  });
  return bootDisk({ disk: image, kernel: join(folder, `boot/vmlinuz-${version}`), initrd, ...options });
}

test("ext4 shrinks, and boots by the next initramfs that the pruned root makes", async () => {
  const { warnings, changes } = await pruneAsNobody(join(images, "root.ext4"), "root.ext4", "--shrink");
  expect(warnings).toEqual([expect.stringContaining("no room for a kernel upgrade")]);
  expect(changes).toContainEqual(expect.stringContaining("shrank the filesystem from 1258.3 MB"));
  expect(statSync(out("root.ext4")).size).toBeLessThan(600e6);
  await must("e2fsck", ["-fn", out("root.ext4")]);
  expect(await listing(out("root.ext4"))).toEqual(expected.listing);
  const details = `for request in 'ea_list /var/lib/dpkg/status' 'ea_list /usr/local/bin/capable'; do debugfs -R "$request" "$1"; done
    dumpe2fs -h "$1" | grep -E 'UUID|volume name'`;
  expect(await sh(details, out("root.ext4"))).toBe(await sh(details, join(images, "root.ext4")));

  await succeed(["prune", folder, "--initramfs"]);
  const update = await inChroot(folder, "update-initramfs -u");
  expect(update.status, update.stderr).toBe(0);
  const guest = await boot(out("root.ext4"), join(folder, `boot/initrd.img-${version}`));
  expect(guest).toMatchObject({ state: "running", status: 0, output: guestOutput("/dev/vda ext4") });
});

test("a disk is pruned with its initramfs, and only its root partition differs", async () => {
  const input = join(images, "disk.img");
  const { warnings } = await pruneAsNobody(input, "disk.img", "--initramfs");
  expect(warnings).toEqual([]);
  await sh(`cmp -n ${33 * MIB} "$1" "$2"; cmp -i ${1233 * MIB} "$1" "$2"`, input, out("disk.img"));
  expect(512 * (statSync(input).blocks - statSync(out("disk.img")).blocks)).toBeGreaterThan(350e6);
  expect(withoutInitrd(await listing(out("disk.img")))).toEqual(withoutInitrd(expected.listing));

  const initrd = await readImage(out("disk.img"), (image) => image.read(`/boot/initrd.img-${version}`));
  expect(initrd.length).toBeLessThan(20e6);
});

test("a squashfs boots by an initramfs of three archives that was pruned by itself", async () => {
  await pruneAsNobody(join(images, "root.squashfs"), "root.squashfs");
  expect(await must("unsquashfs", ["-s", out("root.squashfs")])).toMatch(/zstd\n.*level 3\nBlock size 262144/);
  await must("unsquashfs", ["-q", "-n", "-d", out("unpacked"), out("root.squashfs")]);
  expect(await listing(out("unpacked"))).toEqual(expected.listing);
  const xattrs = `cd "$1"; getfattr -hR -d -m '^(user|security|trusted)[.]' -e hex . | LC_ALL=C sort`;
  expect(await sh(xattrs, out("unpacked"))).toBe(await sh(xattrs, join(images, "root")));

  // Debian's initramfs has no squashfs, so an xz archive after it brings that.
  await sh(
    `cd "$1"; mkdir -p early/kernel/x86/microcode; seq 999 >early/kernel/x86/microcode/GenuineIntel.bin
    (cd early; find . | cpio --quiet -o -H newc) >microcode
    (cd "$2"; find usr/lib/modules/*/kernel/fs/squashfs | cpio --quiet -o -H newc | xz --check=crc64) >late
    cat microcode "$2"/boot/initrd.img-* late >three`,
    ...[user.folder, join(images, "root")],
  );
  const keep = ["--lsmod", basename(LSMOD), "--keep", "squashfs"];
  const lacking = await user.kmodtrim(["plan", "three", ...keep, "--keep", "vfat"]);
  expect(lacking.stderr).toContain("the initramfs was built or pruned without vfat");
  const { status, stderr } = await user.kmodtrim(["prune", "three", ...keep, "-o", "three.out"]);
  expect(status, stderr).toBe(0);
  expect(statSync(out("three.out")).size).toBeLessThan(20e6);
  await sh(`cmp -n "$(stat -c %s "$1")" "$1" "$2"`, out("microcode"), out("three.out"));
  const append = "ro rootfstype=squashfs";
  const guest = await boot(out("root.squashfs"), out("three.out"), { append });
  expect(guest).toMatchObject({ state: "running", status: 0, output: guestOutput("/dev/vda squashfs") });
});
