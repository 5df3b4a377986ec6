import { readdirSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { enter } from "../../src/image/enter.ts";
import { initramfsFormat } from "../../src/image/formats/cpio/storage.ts";
import { isSame, MODULES, made, readImage } from "../support/images.ts";
import { scratch, sh } from "../support/system.ts";
import { smallRoot } from "../support/tree.ts";

const warn = (code) => expect.unreachable(code);

/** Each packs the folder `in` as `out`, and has a command that prints the file `a` of an image `$1`. */
const PACKERS = {
  tar: ["tar -C in -cf out .", 'tar -xOf "$1" ./a'],
  "compressed tar": ["tar -C in -cJf out .", 'xz -dc <"$1" | tar -xO ./a'],
  "compressed ext4": ["mke2fs -q -t ext4 -d in fs 12M; gzip <fs >out", 'zcat <"$1" >fs; debugfs -R "cat a" fs'],
  ext2: ["mke2fs -q -t ext2 -d in out 4M", 'e2fsck -fn "$1" >&2; debugfs -R "cat a" "$1"'],
  squashfs: ["mksquashfs in out -quiet -no-progress", 'rdsquashfs -c a "$1"'],
  disk: [
    'truncate -s 5M out; echo 1MiB, | sfdisk -q out; cp -a "$1"/. in; mke2fs -qF -t ext2 -E offset=1048576 -d in out 4M',
    'debugfs -R "cat a" "$1?offset=1048576"',
  ],
  "initramfs for U-Boot": [
    "(cd in; find . | cpio --quiet -o -H newc) | gzip >cpio; mkimage -A arm -T ramdisk -C none -d cpio out",
    'dumpimage -T ramdisk -o cpio "$1" >&2; zcat <cpio | cpio --quiet -i --to-stdout a',
  ],
};

const root = await smallRoot(MODULES);

/** A folder whose file `a` is an image of the first kind, whose `a` is one of the next, and so on down to a text. */
const nested = (kinds) =>
  made(
    `mkdir in; echo old >in/a
    ${kinds.reduceRight((script, kind) => `${script}${PACKERS[kind][0]}; rm -rf in fs; mkdir in; mv out in/a\n`, "")}`,
    root,
  );

test.for(
  [
    ...Object.keys(PACKERS).map((kind) => ["tar", kind]),
    ["compressed ext4", "disk", "squashfs", "compressed tar", "initramfs for U-Boot"],
  ].map((kinds) => [kinds.join(" > "), kinds]),
)("a change in %s is written back through every layer", async ([, kinds]) => {
  const at = await nested(kinds);
  const tmp = scratch();
  vi.stubEnv("TMPDIR", tmp);
  const change = async (image, depth) => {
    if (depth > 0) await change(await (await enter(image, "/a", { write: true, warn })).open(), depth - 1);
    else image.write("/a", `${image.readText("/a")}new\n`);
    await image.commit();
  };
  await readImage(at("in"), (image) => change(image, kinds.length), { write: true }).finally(() => vi.unstubAllEnvs());
  expect(readdirSync(tmp)).toEqual([]);
  const steps = kinds.map((kind, depth) => `{ ${PACKERS[kind][1]}; } >a${depth}; set -- a${depth}`);
  expect(await sh(`cd "$2"; ${steps.join("\n")}; cat "$1"`, at("in/a"), at(""))).toBe("old\nnew\n");
});

test("an inner image is unpacked once, and again when its file has changed", async () => {
  const at = await nested(["compressed tar"]);
  await sh('cp "$1" "$2"', at("in/a"), at("before"));
  await readImage(at("in"), async (image) => {
    const first = await enter(image, "/a", { write: true, warn });
    expect((await enter(image, "/a", { warn })).bytes).toBe(first.bytes);
    const files = await first.open();
    files.write("/a", "new");
    expect((await (await enter(image, "/a", { warn })).open()).readText("/a")).toBe("old\n");
    await files.commit();
    expect((await (await enter(image, "/a", { warn })).open()).readText("/a")).toBe("new");
  });
  expect(await isSame(at("in/a"), at("before"))).toBe(true);
});

test("a file is passed over if it is not in the expected format, and refused if it is in none", async () => {
  const at = await nested(["tar"]);
  await readImage(at("in"), async (image) => {
    expect(await enter(image, "/a", { format: initramfsFormat, warn })).toBeUndefined();
    const files = await (await enter(image, "/a", { warn })).open();
    await expect(enter(files, "/a", { warn })).rejects.toFailWith("/in/a:/a is in no format that kmodtrim reads");
  });
});
