import { expect, test } from "vitest";
import { kernelDeb, packagedRoot } from "../support/dpkg.ts";
import { MODULES, made } from "../support/images.ts";
import { KMODTRIM } from "../support/kmodtrim.ts";
import { run } from "../support/system.ts";

const files = { "opt/large": "0123456789".repeat(60_000) };
const root = await packagedRoot(MODULES, { files });
const deb = await kernelDeb("6.2.0-test", MODULES, { files });
const PRUNE = ["prune", "in", "--keep", "wanted", "-o", "out.gz"];
const REPACK = ["repack", deb, "--for", root, "--keep", "wanted", "-o", "out"];

test.for([
  ["a package", "size=256k", "", REPACK],
  ["a package's control files", "nr_inodes=2", "", REPACK],
  ["a package", "nr_inodes=1", "", REPACK],
  ["depmod", "size=16k", 'cp -a "$1" in', PRUNE.slice(0, -2)],
  ["a compressed tar", "size=256k", 'tar -C "$1" -czf in .', PRUNE],
  ["an initramfs", "size=256k", '(cd "$1"; find . | cpio --quiet -o -H newc) | xz -0 >in', PRUNE],
  ["a squashfs", "size=256k", 'mksquashfs "$1" in -quiet -no-progress', PRUNE],
  ["ext4", "size=256k", 'mke2fs -q -t ext4 -d "$1" in 8M', PRUNE],
])("where %s fills a TMPDIR of %s, the refusal names that", async ([, size, make, args]) => {
  const at = await made(`mkdir tmp; ${make}`, root);
  const script = `mount -t tmpfs -o ${size} none tmp && TMPDIR=$PWD/tmp "$@"`;
  const { status, stderr } = await run("unshare", ["--mount", "sh", "-c", script, "sh", KMODTRIM, ...args], {
    cwd: at(""),
  });
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(/no space.*TMPDIR/is) });
  expect(stderr).not.toMatch(/fetch it again|damaged/);
});
