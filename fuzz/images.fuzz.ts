import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test, vi } from "vitest";
import { BLOCK, seal } from "../src/image/tar/header.ts";
import { prune } from "../src/index.ts";
import { packagedRoot } from "../test/support/dpkg.ts";
import { scratch, sh } from "../test/support/system.ts";
import { dumpTree, put, VERSION } from "../test/support/tree.ts";
import { fuzz } from "./damage.ts";

function resealed(tar) {
  for (let at = 0; at + BLOCK <= tar.length; at += BLOCK) {
    if (tar.toString("latin1", at + 257, at + 262) === "ustar") seal(tar.subarray(at, at + BLOCK));
  }
  return tar;
}

const NEWC = "find . | cpio -o -H newc --quiet";
const BINARY = { keepsSize: true, share: 0.2 };

test.each([
  ["GNU tar", 'tar --format=gnu --sparse -cf "$2" .', { keepsSize: true, mend: resealed }],
  ["pax tar", 'tar --format=pax --sparse -cf "$2" .', { keepsSize: true, mend: resealed }],
  ["cpio", `${NEWC} >"$2"`, { keepsSize: true, share: 0.5 }],
  ["cpio inside gzip", `${NEWC} >"$2"`, { ...BINARY, mend: gzipSync }],
  [
    "concatenated cpio",
    `{ echo etc | cpio -o -H newc --quiet; ${NEWC} | zstd; echo opt | cpio -o -H newc --quiet | xz; } >"$2"`,
    BINARY,
  ],
  ["ext4", 'mke2fs -q -t ext4 -O ^has_journal,^metadata_csum -N 128 -d . "$2" 512k', BINARY],
  ["ext2", 'mke2fs -q -t ext2 -N 128 -d . "$2" 512k', BINARY],
  ["squashfs", 'mksquashfs . "$2" -quiet -no-progress -noI -noD -noF', BINARY],
  [
    "MBR disk",
    'truncate -s 1M "$2"; echo 8, | sfdisk -q "$2"; mke2fs -q -t ext2 -N 128 -E offset=4096 -d . "$2" 512k',
    BINARY,
  ],
])("%s", async (name, make, options) => {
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
