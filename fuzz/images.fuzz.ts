import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { bufferBytes } from "../src/image/bytes/bytes.ts";
import { withScratchFile, withWorkspace } from "../src/image/bytes/workspace.ts";
import { openBytes } from "../src/image/enter.ts";
import { Volume } from "../src/image/formats/common/volume.ts";
import { FatTree } from "../src/image/formats/fat/tree.ts";
import { formatOf } from "../src/image/formats/list.ts";
import { isSquashfs, readSuperblock } from "../src/image/formats/squashfs/superblock.ts";
import { Image } from "../src/image/image.ts";
import { prune } from "../src/index.ts";
import { packagedRoot } from "../test/support/dpkg.ts";
import { newErofsUtils, withPath } from "../test/support/erofs.ts";
import { scratch, sh } from "../test/support/system.ts";
import { dumpTree, put, VERSION } from "../test/support/tree.ts";
import { fuzz, resealed } from "./damage.ts";

const NEWC = "find . | cpio -o -H newc --quiet";
/** Each whole prune starts several programs, so it gets a twentieth of the cases. */
const BINARY = { keepsSize: true, share: 0.05 };

/** Little enough that the damage often meets what is parsed. */
const TINY_ROOT = `mkdir -p r/usr/lib/modules/1 r/etc; cd r; ln -s usr/lib lib; echo a >lib/modules/1/a.ko
  ln lib/modules/1/a.ko etc/$(seq -s- 40); ln -s /$(seq -s/ 40) far; setfattr -n security.ima -v sum lib/modules/1/a.ko
  for at in 1 3; do echo b | dd of=etc/holes bs=8k seek=$at status=none; done`;
const EROFS_UTILS = await newErofsUtils();
const PAX = "tar -b1 --format=pax --xattrs --xattrs-include='*' --sparse";

/** Opens bytes as a prune does, but with no lock and no tool, reads all of it, and rewrites it if that needs none. */
function readAndChange(bytes, isRewritten) {
  return withWorkspace(async (workspace) => {
    const input = bufferBytes("it", bytes);
    const output = { stream: (produce) => produce(async () => {}), verbatim: async () => {}, file: withScratchFile };
    const options = { warn: () => {}, acceptsCut: true, write: isRewritten, workspace };
    const image = await openBytes(input, formatOf(input), options, output);
    for (const [file, { size }] of image.walk("/")) if (size < 1e6) image.read(file, 1e6);
    if (!isRewritten) return;
    image.write("/lib/modules/1/a.ko", "new");
    image.write("/etc/holes", "new");
    image.symlink("/new/link", "target");
    image.remove("/far");
    await image.commit();
  });
}

test.each([
  ["GNU tar", "tar -b1 --format=gnu --sparse -c .", true, { mend: resealed }],
  ["pax tar", `${PAX} -c .`, true, { mend: resealed }],
  ["pax tar in a top folder", `${PAX} --sparse-version=0.1 -C .. -c r`, true, { mend: resealed }],
  ["cpio", `rm etc/holes; ${NEWC}`, true],
  ["cpio inside gzip", `rm etc/holes; ${NEWC}`, false, { mend: gzipSync }],
  ["ext4", "mke2fs -q -t ext4 -O ^has_journal,^resize_inode,inline_data -N 32 -d . ../fs 100k >&2; cat ../fs", false],
  ["ext2", "mke2fs -q -t ext2 -O ^resize_inode -N 32 -d . ../fs 100k >&2; cat ../fs", false],
  ...[
    "",
    "-zlz4 -Eztailpacking",
    "-zlzma -Efragments",
    "-zzstd -C8192 --xattr-prefix=security.i",
    "-zdeflate -Ededupe",
    "--chunksize=512",
  ].map((options) => [
    `erofs ${options}`,
    `seq 3000 >etc/text; ${EROFS_UTILS}/mkfs.erofs --quiet -b512 -Enosbcrc ${options} ../fs . >&2; cat ../fs`,
    true,
  ]),
  [
    "live ISO",
    "mkdir -p ../i/live; mkfs.erofs --quiet ../i/live/a.erofs .; cp -a far etc ../i; xorriso -as mkisofs -quiet -R -J -no-pad ../i",
    false,
  ],
])("in this process: %s", async (name, make, isRewritten, options = {}) => {
  const path = join(scratch(), "in");
  await sh(`cd "$(dirname "$1")"; ${TINY_ROOT}; { ${make}; } >"$1"`, path);
  const read = (bytes) => readAndChange(bytes, isRewritten);
  await withPath(EROFS_UTILS, () => fuzz(`parsing ${name}`, readFileSync(path), read, { keepsSize: true, ...options }));
});

test("in this process: FAT", async () => {
  const path = join(scratch(), "in");
  await sh(
    `cd "$(dirname "$1")"; mkdir -p r/folder; seq 300 >r/folder/a-long-name.dtb; echo a >r/A.TXT
    mkfs.vfat -s 1 -r 16 -C in 64; mcopy -s -i in r/* ::`,
    path,
  );
  const read = (bytes) => {
    const tree = new FatTree(new Volume(bufferBytes("it", bytes)));
    const image = new Image(tree, "it", { name: "FAT" });
    for (const file of image.walk("/").keys()) image.read(file);
    tree.table.free();
  };
  await fuzz("FAT", readFileSync(path), read, { keepsSize: true });
});

test("in this process: squashfs superblock", async () => {
  const path = join(scratch(), "in");
  await sh(`mkdir "$1.d"; mksquashfs "$1.d" "$1" -quiet -no-progress -nopad -comp xz -Xbcj arm`, path);
  const read = (bytes) => readSuperblock(new Volume(bufferBytes("it", bytes)));
  await fuzz(
    "squashfs superblock",
    readFileSync(path),
    (bytes) => isSquashfs(new Volume(bufferBytes("it", bytes))) && read(bytes),
  );
});

test.each([
  ["GNU tar", 'tar --format=gnu --sparse -cf "$2" .', { ...BINARY, mend: resealed }],
  ["pax tar", 'tar --format=pax --sparse -cf "$2" .', { ...BINARY, mend: resealed }],
  ["cpio", `${NEWC} >"$2"`, BINARY],
  ["cpio inside gzip", `${NEWC} >"$2"`, { ...BINARY, mend: gzipSync }],
  [
    "concatenated cpio",
    `{ echo etc | cpio -o -H newc --quiet; ${NEWC} | zstd; echo opt | cpio -o -H newc --quiet | xz; } >"$2"`,
    BINARY,
  ],
  ["ext4", 'mke2fs -q -t ext4 -O ^has_journal,^metadata_csum -N 128 -d . "$2" 512k', BINARY],
  ["ext2", 'mke2fs -q -t ext2 -N 128 -d . "$2" 512k', BINARY],
  ["squashfs", 'mksquashfs . "$2" -quiet -no-progress -noI -noD -noF', BINARY],
  ["erofs", 'mkfs.erofs --quiet -Enosbcrc "$2" .', BINARY],
  ["compressed erofs", `${EROFS_UTILS}/mkfs.erofs --quiet -zlz4 -Enosbcrc,fragments,ztailpacking "$2" .`, BINARY],
  [
    "MBR disk",
    'truncate -s 1M "$2"; echo 8, | sfdisk -q "$2"; mke2fs -q -t ext2 -N 128 -E offset=4096 -d . "$2" 512k',
    BINARY,
  ],
  [
    "GPT disk cut after its partition",
    'truncate -s 1M "$2"; printf "label: gpt\\n40,1024\\n" | sfdisk -q "$2"; mke2fs -qF -t ext2 -N 128 -E offset=20480 -d . "$2" 512k; truncate -s 532K "$2"',
    BINARY,
  ],
])("a whole prune: %s", async (name, make, options) => {
  const [folder, outside, temporary] = [scratch(), scratch(), scratch()];
  put(outside, { "victim.ko": "not ours" });
  const root = await packagedRoot({
    "kernel/a.ko": { softdep: "pre: b" },
    "kernel/b.ko": {},
    [`kernel/${"long/".repeat(25)}c.ko`]: {},
  });
  put(root, { [`lib/modules/${VERSION}/extra`]: { link: outside }, "etc/os-release": "ID=test\n" });
  const [input, output] = [join(folder, "in"), join(folder, "out")];
  await sh(
    `cd "$1"; mkdir opt; ln $(find usr -name c.ko) opt/c; echo b | dd of=etc/modules bs=8k seek=2 status=none; ${make}`,
    root,
    input,
  );
  const before = await dumpTree(outside);

  vi.stubEnv("TMPDIR", temporary);
  const pruneBytes = (bytes) => {
    writeFileSync(input, bytes);
    return prune(input, { keep: ["a"], infer: false, output });
  };
  await fuzz(name, readFileSync(input), pruneBytes, options).finally(() => vi.unstubAllEnvs());
  expect([await dumpTree(outside), readdirSync(folder), readdirSync(temporary)]).toEqual([before, ["in", "out"], []]);
});
