import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, test } from "vitest";
import { KMODTRIM, kernelVersion, LSMOD, succeed } from "../test/support/kmodtrim.ts";
import { fixture, must, scratch, sh } from "../test/support/system.ts";
import { objcopyUki } from "../test/support/uki.ts";
import { compare, word } from "./measure.ts";

let images;
let version;
let folder;

beforeAll(async () => {
  images = await fixture("debian12-images");
  version = kernelVersion(join(images, "root"));
  folder = scratch();
});

/**
 * The baseline is told for free which modules to keep, and leaves dpkg's records wrong. `unpack` fills `tree` from
 * `$in`, and `repack` makes `out` of it.
 */
async function beside(job, input, { unpack, repack, tools, target }) {
  writeFileSync(join(folder, "kept"), await succeed(["plan", input, "--lsmod", LSMOD, "--list"]));
  const enter = `cd ${word(folder)}; in=${word(input)}`;
  compare({
    job,
    prepare: `${enter}; rm -rf tree out fs`,
    ours: `${enter}; ${word(process.execPath)} ${word(KMODTRIM)} prune "$in" --lsmod ${word(LSMOD)} -o out`,
    baseline: `${enter}; mkdir tree; ${unpack}
      (cd tree/lib/modules/${version}; find kernel -name '*.ko' | grep -vxFf ${word(join(folder, "kept"))} | xargs rm)
      depmod -b tree ${version}
      ${repack}
      sync out`,
    beside: `unpacking, deleting and repacking with ${tools}`,
    target,
    rounds: 5,
  });
}

test("ext4", () =>
  beside("prune an ext4 image", join(images, "root.ext4"), {
    unpack: `debugfs -R 'rdump / tree' "$in"`,
    repack: "mke2fs -q -t ext4 -d tree out 1200M",
    tools: "debugfs and mke2fs",
    target: 0.6,
  }));

test("disk", () =>
  beside("prune a GPT disk", join(images, "disk.img"), {
    unpack: `debugfs -R 'rdump / tree' "$in?offset=$((33 << 20))"`,
    repack: `truncate -r "$in" out
      dd if="$in" of=out bs=1M count=33 conv=notrunc,sparse
      dd if="$in" of=out bs=1M skip=1233 seek=1233 conv=notrunc,sparse
      mke2fs -q -t ext4 -E offset=$((33 << 20)) -d tree out 1200M`,
    tools: "debugfs, dd and mke2fs",
    target: 1,
  }));

test("squashfs", () =>
  beside("prune a squashfs", join(images, "root.squashfs"), {
    unpack: `sqfs2tar -r . "$in" | tar -C tree --xattrs --xattrs-include='*' -x`,
    repack: "tar -C tree --xattrs --xattrs-include='*' -c . | tar2sqfs -q -c zstd -X level=3 -b 256K out",
    tools: "sqfs2tar, tar and tar2sqfs",
    target: 1,
  }));

test("squashfs beside the other toolkit", () =>
  beside("prune a squashfs", join(images, "root.squashfs"), {
    unpack: `unsquashfs -q -n -f -d tree "$in"`,
    repack: "mksquashfs tree out -quiet -no-progress -comp zstd -Xcompression-level 3 -b 256K",
    tools: "unsquashfs and mksquashfs as root",
  }));

test("erofs", async () => {
  const input = join(folder, "root.erofs");
  await must("mkfs.erofs", ["--quiet", "-zlz4", input, join(images, "root")]);
  await beside("prune an erofs", input, {
    unpack: `fsck.erofs --extract=tree "$in"`,
    repack: "mkfs.erofs --quiet -zlz4 out tree",
    tools: "fsck.erofs and mkfs.erofs",
    target: 1.3,
  });
});

test("initramfs", () =>
  beside("prune an initramfs", join(images, `root/boot/initrd.img-${version}`), {
    unpack: `zstd -dc "$in" | cpio --quiet -D tree -id`,
    repack: "(cd tree; find . | LC_ALL=C sort | cpio --quiet -o -H newc) | zstd -q -9 -T0 >out",
    tools: "zstd and cpio",
    target: 1,
  }));

test.for(["", "-c"])("qcow2 %s", async (flag) => {
  const input = join(folder, "in.qcow2");
  await sh(`qemu-img convert -f raw -O qcow2 ${flag} "$1" "$2"`, join(images, "root.ext4"), input);
  await beside(`prune a ${flag ? "compressed " : ""}qcow2 image`, input, {
    unpack: `qemu-img convert -f qcow2 -O raw "$in" fs; debugfs -R 'rdump / tree' fs; rm fs`,
    repack: `mke2fs -q -t ext4 -d tree fs 1200M; qemu-img convert -f raw -O qcow2 ${flag} fs out`,
    tools: "qemu-img, debugfs and mke2fs",
    target: 1.3,
  });
});

test("container images", async () => {
  await sh(
    `cd "$1"; umoci init --layout oci; umoci new --image oci:v1; umoci raw add-layer --image oci:v1 "$2"
    skopeo --insecure-policy copy -q oci:oci:v1 docker-archive:saved.tar:os:v1`,
    ...[folder, join(await fixture("debian12"), "root.tar")],
  );
  await beside("prune an OCI layout", join(folder, "oci"), {
    unpack: `rmdir tree; umoci raw unpack --image "$in:v1" tree`,
    repack: "umoci init --layout out; umoci new --image out:v1; umoci insert --image out:v1 tree /; sync out/blobs/*/*",
    tools: "umoci",
    target: 1.3,
  });
  await beside("prune docker save's tar", join(folder, "saved.tar"), {
    unpack: `tar -xOf "$in" --wildcards --no-wildcards-match-slash '*.tar' | tar -C tree -x`,
    repack: "tar -C tree -cf fs .; openssl sha256 fs; tar -cf out fs",
    tools: "tar and openssl",
    target: 1.3,
  });
});

test("unified kernel image", async () => {
  const [kernel, initrd] = ["vmlinuz", "initrd.img"].map((name) =>
    readFileSync(join(images, `root/boot/${name}-${version}`)),
  );
  await objcopyUki({ ".cmdline": "root=/dev/vda", ".linux": kernel, ".initrd": initrd }, join(folder, "uki.efi"));
  await beside("prune a unified kernel image", join(folder, "uki.efi"), {
    unpack: `objcopy -O binary -j .initrd "$in" fs; zstd -dc fs | cpio --quiet -D tree -id`,
    repack: `(cd tree; find . | LC_ALL=C sort | cpio --quiet -o -H newc) | zstd -q -9 -T0 >fs
      objcopy --update-section .initrd=fs "$in" out`,
    tools: "objcopy, zstd and cpio",
    target: 1.3,
  });
});
