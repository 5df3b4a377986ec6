import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fixtureKernel } from "../support/busybox-guest.ts";
import { newErofsUtils, withPath } from "../support/erofs.ts";
import { editImage, made } from "../support/images.ts";
import { bootKernel } from "../support/qemu.ts";
import { fixture, sh } from "../support/system.ts";

const SQUASHED = ["gzip", "lz4", "lzo", "xz", "zstd"];
/** Debian 12's kernel has no other compressors for it. */
const EROFS = [
  "",
  "-zlz4hc -C65536 -Eztailpacking",
  "-zlz4 -Efragments,dedupe",
  "-zlz4 -Elegacy-compress",
  "--chunksize=8192",
];
const FACTS = "stat -c %n,%a,%u:%g,%h,%Y,%t:%T node text twin; md5sum text noise; ls many | wc -l; md5sum <name";
/** Nothing may follow bzip2. */
const PACKED = ["lz4 -l", "gzip", "xz --check=crc64", "lzop", "zstd", "bzip2"];

// Linux is stricter than the tools that unpack these formats on a host.
test("Linux reads a rewritten squashfs, erofs and initramfs of each compression", async () => {
  const kernel = await fixtureKernel("debian12");
  const at = await made(
    `mkdir files main; echo old >files/name; head -c 300K /dev/urandom >files/noise
    setfattr -n user.big -v "$(seq -s, 530)" files/noise
    for name in ${SQUASHED.join(" ")}; do mksquashfs files $name -quiet -no-progress -comp $name; done
    cp "$1" main/busybox; cp "$2"/kernel/{fs/{squashfs/squashfs,erofs/erofs},drivers/block/loop,lib/libcrc32c,crypto/crc32c_generic}.ko main
    cd files; seq 99999 >text; ln text twin; mknod node c 300 70000; chown 70000:70001 text; seq 50000 >gone; mkdir many; touch many/{1..900}
    cp "$1" grep; setcap cap_net_raw+ep grep`,
    ...[join(await fixture("busybox"), "amd64"), kernel.modules],
  );
  for (const name of SQUASHED)
    await editImage(at(name), at(`main/${name}.sq`), (image) => image.write("/name", `${name}\n`));
  const [tools, name] = [await newErofsUtils(), "a line of the new file\n".repeat(9000)];
  for (const [index, options] of EROFS.entries()) {
    await sh(`cd "$1"; ${tools}/mkfs.erofs --quiet ${options} erofs files`, at(""));
    const change = (image) => [image.write("/name", name), image.remove("/gone")];
    await withPath(tools, () => editImage(at("erofs"), at(`main/${index}.erofs`), change));
  }
  writeFileSync(at("files/name"), name);
  const facts = await sh(`cd "$1"; { ${FACTS}; } | xargs`, at("files"));
  await sh(
    `cd "$1"; shift; (cd main; find . | cpio --quiet -o -H newc) >in
    for packer; do
      echo old >part-\${packer%% *}
      head -c 8 /dev/zero >>in; truncate -s %4 in; echo part-\${packer%% *} | cpio --quiet -o -H newc | $packer >>in
    done`,
    ...[at(""), ...PACKED],
  );
  const init = `#!/busybox sh
    /busybox mkdir -p /bin /dev /mnt /proc /etc; /busybox --install -s /bin; mount -t devtmpfs dev /dev
    insmod squashfs.ko; insmod loop.ko
    { for file in *.sq; do mount -t squashfs -o loop,ro $file /mnt; cat /mnt/noise >/dev/null && cat /mnt/name; umount /mnt; done; cat part-*; } >result
    insmod crc32c_generic.ko; insmod libcrc32c.ko; insmod erofs.ko; mount -t proc proc /proc; echo u:x:1:1::/:/bin/sh >/etc/passwd; chmod 755 /
    for file in *.erofs; do
      mount -t erofs -o loop,ro $file /mnt
      echo $file $(cd /mnt; ${FACTS}) $(su u -c '/mnt/grep CapEff /proc/self/status'); umount /mnt
    done
    echo "[$(xargs <result)]"; reboot -f`;
  const names = PACKED.map((packer) => packer.split(" ")[0]);
  await editImage(at("in"), at("out"), (image) => {
    image.write("/init", init, 0o755);
    for (const name of names) image.write(`/part-${name}`, `${name}\n`);
  });

  const { console } = await bootKernel({ kernel: kernel.image, initrd: at("out") });
  expect(console).toContain(`[${[...SQUASHED, ...names.toSorted()].join(" ")}]`);
  for (const index of EROFS.keys())
    expect(console).toContain(`${index}.erofs ${facts.trim()} CapEff: 0000000000002000`);
});
