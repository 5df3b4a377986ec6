import { expect, test } from "vitest";
import { withPrepared } from "../../src/verify/boot/guest.ts";
import { made } from "../support/images.ts";
import { fakeRoot } from "./fake-root.ts";
import { bootJson, busyboxRoot, FILES_SHOWN, SHOW_FILES } from "./roots.ts";

const RC = "#!/bin/sh -e\nmount -t proc proc /proc\nmount -t tmpfs tmp /tmp\necho booted >/tmp/rcS\n";
const root = await busyboxRoot("kernel12-cloud", "erofs,isofs,loop,overlay", { "etc/init.d/rcS": RC });

test("an erofs is mounted by its own initramfs", async () => {
  const at = await made(
    `cp -a "$1" root; cp -a root early; rm -r early/boot; cat >early/init <<'END'; chmod +x early/init
#!/bin/sh
mount -t devtmpfs dev /dev; mount -t proc proc /proc; /sbin/modprobe erofs
until mount -t erofs -o ro /dev/nvme0n1 /mnt; do sleep 1; done
mount --move /dev /mnt/dev; exec /bin/busybox switch_root /mnt $(sed 's/.*init=//; s/ .*//' /proc/cmdline)
END
    (cd early; find . | cpio --quiet -o -H newc) >root/boot/initrd.img-$(ls root/lib/modules)
    mkfs.erofs --quiet -zlz4 in root`,
    root,
  );
  const result = await bootJson(at("in"), `${SHOW_FILES}; grep -c ' / erofs' /proc/mounts`);
  expect(result, result.problem).toMatchObject({ status: 0, root: "nvme", workload: { output: [FILES_SHOWN, "1"] } });
});

test("a live ISO boots from memory, by the kernel beside its root", async () => {
  const at = await made(
    `cp -a "$1" root; mkdir -p iso/live; mv root/boot/vmlinuz-* iso/live/vmlinuz
    mkfs.erofs --quiet iso/live/filesystem.erofs root; xorriso -as mkisofs -quiet -R -o in iso`,
    root,
  );
  expect(await bootJson(at("in"), "cat /tmp/rcS; ls /boot/live")).toMatchObject({
    status: 0,
    root: "memory",
    workload: { output: ["booted", "vmlinuz"] },
    notes: expect.arrayContaining([expect.stringContaining("a live ISO can't be changed")]),
  });
});

test.for([
  ["dm-verity", "veritysetup format --hash-offset=$(stat -c %s fs) fs fs; mv fs in"],
  [
    "no room",
    `size=$(stat -c %s fs); truncate -s 2M in; echo 8,$((size / 512)) | sfdisk -q in
    dd if=fs of=in bs=4096 seek=1 conv=notrunc status=none`,
  ],
])("a root that can't take the agent runs from memory: %s", async ([cause, finish]) => {
  const at = await made(
    `mkfs.erofs --quiet fs "$1"; ${finish}`,
    await fakeRoot({}, ["erofs", "virtio_blk", "virtio_pci"]),
  );
  const notes = await withPrepared(at("in"), { tasks: {}, warn: () => {} }, async (prepared) => prepared.notes);
  expect(notes).toContainEqual(expect.stringMatching(`ran from memory.*${cause}`));
});
