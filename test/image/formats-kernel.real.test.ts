import { join } from "node:path";
import { expect, test } from "vitest";
import { fixtureKernel } from "../support/busybox-guest.ts";
import { editImage, made } from "../support/images.ts";
import { bootKernel } from "../support/qemu.ts";
import { fixture, sh } from "../support/system.ts";

const SQUASHED = ["gzip", "lz4", "lzo", "xz", "zstd"];
/** Nothing may follow bzip2. */
const PACKED = ["lz4 -l", "gzip", "xz --check=crc64", "lzop", "zstd", "bzip2"];

// Linux is stricter than the tools that unpack these formats on a host.
test("Linux reads a rewritten squashfs and initramfs of each compression", async () => {
  const kernel = await fixtureKernel("debian12");
  const at = await made(
    `mkdir files main; echo old >files/name; head -c 300K /dev/urandom >files/noise
    setfattr -n user.big -v "$(seq -s, 530)" files/noise
    for name in ${SQUASHED.join(" ")}; do mksquashfs files $name -quiet -no-progress -comp $name; done
    cp "$1" main/busybox; cp "$2"/kernel/{fs/squashfs/squashfs,drivers/block/loop}.ko main`,
    ...[join(await fixture("busybox"), "amd64"), kernel.modules],
  );
  for (const name of SQUASHED)
    await editImage(at(name), at(`main/${name}.sq`), (image) => image.write("/name", `${name}\n`));
  await sh(
    `cd "$1"; shift; (cd main; find . | cpio --quiet -o -H newc) >in
    for packer; do
      echo old >part-\${packer%% *}
      head -c 8 /dev/zero >>in; truncate -s %4 in; echo part-\${packer%% *} | cpio --quiet -o -H newc | $packer >>in
    done`,
    ...[at(""), ...PACKED],
  );
  const init = `#!/busybox sh
    /busybox mkdir -p /bin /dev /mnt; /busybox --install -s /bin; mount -t devtmpfs dev /dev
    insmod squashfs.ko; insmod loop.ko
    { for file in *.sq; do mount -t squashfs -o loop,ro $file /mnt; cat /mnt/noise >/dev/null && cat /mnt/name; umount /mnt; done; cat part-*; } >result
    echo "[$(xargs <result)]"; reboot -f`;
  const names = PACKED.map((packer) => packer.split(" ")[0]);
  await editImage(at("in"), at("out"), (image) => {
    image.write("/init", init, 0o755);
    for (const name of names) image.write(`/part-${name}`, `${name}\n`);
  });

  const { console } = await bootKernel({ kernel: kernel.image, initrd: at("out") });
  expect(console).toContain(`[${[...SQUASHED, ...names.toSorted()].join(" ")}]`);
});
