import { readFileSync, writeFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { withWorkspace } from "../../src/image/bytes/workspace.ts";
import { newMember, writeArchive } from "../../src/image/formats/cpio/newc.ts";
import { readSegments } from "../../src/image/formats/cpio/segments.ts";
import { bzip2Length } from "../../src/image/formats/cpio/stream-lengths.ts";
import { Refusal } from "../../src/support/errors.ts";
import { awkwardCase, editImage, everyChange, isSame, listImage, made, readImage } from "../support/images.ts";
import { KMODTRIM, kmodtrim } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";

const PACKERS = {
  gzip: "gzip",
  xz: "xz -0",
  zstd: "zstd -q",
  lz4: "lz4 -lq",
  lzop: "lzop",
  bzip2: "bzip2",
  lzma: "lzma -0",
};

const { root, before, after } = await awkwardCase();
const parts = await made(
  `pack() { (cd "$1"; find . -print0 | LC_ALL=C sort -z | cpio --quiet -0 -o -H "$2"); }
  pack "$1" newc >main; pack "$1" crc >checked
  mkdir -p early/kernel/x86/microcode late; seq 999 >early/kernel/x86/microcode/GenuineIntel.bin; pack early newc >microcode
  echo late >late/bystander; pack late newc >overlay`,
  root,
);

/** `in` is what a script prints in the folder of the parts. */
const joined = (script) => made(`(cd "$1"; ${script}) >in`, parts(""));
const segmentsOf = (bytes) => withWorkspace((workspace) => readSegments(bytes, "it", workspace));
const packings = async (file) => (await segmentsOf(readFileSync(file))).map(({ packing }) => packing?.name ?? "none");

async function unpackedByCpio(at, command) {
  await sh(`mkdir "$2"; cd "$2"; <"$1" ${command} | cpio --quiet -i`, at("out"), at("unpacked"));
  return listImage(at("unpacked"));
}

test.for([["main", "cat"], ["checked", "cat"], ...Object.values(PACKERS).map((packer) => ["main", packer])])(
  "%s through %s changes as a folder does, and keeps its compression",
  async ([archive, packer]) => {
    const at = await joined(`${packer} <${archive}`);
    expect(await listImage(at("in"))).toEqual(before);
    await editImage(at("in"), at("out"), everyChange);
    expect(await packings(at("out"))).toEqual(await packings(at("in")));
    expect(await unpackedByCpio(at, packer === "cat" ? "cat" : `${packer} -d`)).toEqual(after);
    expect(await sh(`stat -c '%h %t:%T' "$1"/{second,node}`, at("unpacked"))).toBe("2 0:0\n1 12c:11170\n");
    if (archive === "checked") expect(await sh(`cpio --quiet -i --only-verify-crc <"$1" 2>&1`, at("out"))).toBe("");
    if (packer === PACKERS.xz) expect(await must("xz", ["-l", at("out")])).toContain("CRC32");
  },
);

test("the name that carries a hard-linked file's data can go", async () => {
  const at = await joined("cat main");
  for (const name of ["first", "second", "third"]) {
    await editImage(at("in"), at("out"), (image) => image.remove(`/${name}`));
    const others = ["first", "second", "third"].filter((other) => other !== name);
    await sh(`rm -rf "$1"`, at("unpacked"));
    await unpackedByCpio(at, "cat");
    expect(others.map((other) => readFileSync(at(`unpacked/${other}`), "utf8"))).toEqual(["shared\n", "shared\n"]);
  }
});

test.for(Object.keys(PACKERS))("microcode, a %s archive and a plain one after it all survive", async (name) => {
  const at = await joined(
    `cat microcode; ${PACKERS[name]} <main | dd ibs=4 iflag=fullblock conv=sync status=none; head -c 8 /dev/zero; cat overlay`,
  );
  await editImage(at("in"), at("same"), () => {});
  expect(await isSame(at("in"), at("same"))).toBe(true);

  await editImage(at("in"), at("out"), (image) => image.remove("/large"));
  const [out, microcode, overlay] = [at("out"), parts("microcode"), parts("overlay")].map((file) => readFileSync(file));
  expect(out.subarray(0, microcode.length).equals(microcode)).toBe(true);
  expect(out.subarray(-overlay.length).equals(overlay)).toBe(true);
  expect(out.length % 4).toBe(0);
  expect(await packings(at("out"))).toEqual(["none", name, "none"]);
  expect(await listImage(at("out"))).toEqual(
    (await listImage(at("in"))).filter((line) => !line.startsWith('"/large"')),
  );
  expect(await readImage(at("out"), (image) => image.readText("/bystander"))).toBe("late\n");
});

test("a removed file doesn't come back from an earlier archive, whatever each is compressed with", async () => {
  const at = await joined("cat microcode main | gzip; zstd -q <overlay");
  await editImage(at("in"), at("out"), (image) => image.remove("/bystander"));
  expect(await packings(at("out"))).toEqual(["gzip", "zstd"]);
  expect(await readImage(at("out"), (image) => [image.stat("/bystander"), image.list("/kernel")])).toEqual([
    undefined,
    ["x86"],
  ]);
});

test("a boot configuration stays at the end", async () => {
  const at = await joined(`zstd -q <main; printf 'a=b\\0\\4\\0\\0\\0\\0\\1\\0\\0#BOOTCONFIG\\n'`);
  await editImage(at("in"), at("out"), everyChange);
  expect(readFileSync(at("out")).subarray(-24)).toEqual(readFileSync(at("in")).subarray(-24));
  expect(await listImage(at("out"))).toEqual(after);
});

test.for(["zstd", "lzop"])("with %s, a pipe and a file give the same bytes under SOURCE_DATE_EPOCH", async (name) => {
  const at = await joined(`${PACKERS[name]} <main`);
  const prune = `SOURCE_DATE_EPOCH=1700000000 node "$1" prune --keep wanted`;
  await sh(`${prune} "$2" -o "$3"`, KMODTRIM, at("in"), at("one.zst"));
  if (name === "lzop") await setTimeout(1000);
  await sh(`cat "$2" | ${prune} - >"$3"`, KMODTRIM, at("in"), at("two"));
  expect(await isSame(at("one.zst"), at("two"))).toBe(true);
  const index = await readImage(at("two"), (image) => image.readText("/lib/modules/6.1.0-test/modules.dep"));
  expect(index).toBe("kernel/fs/wanted.ko: kernel/lib/base.ko\nkernel/lib/base.ko:\n");
});

test.for([
  "head -c 5000 main",
  "cat main; echo junk",
  "bzip2 <main; echo junk",
  "lzma -0 <main; echo junk",
  ...Object.values(PACKERS).map((packer) => `${packer} <main >packed; cat microcode; head -c -20 packed`),
])("%s is refused", async (script) => {
  const at = await joined(script);
  const { status, stderr } = await kmodtrim(["prune", at("in"), "--keep", "wanted", "-o", at("out")]);
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(/in is damaged or truncated.*\n$/) });
});

test("a path too deep is refused", async () => {
  const at = await made("");
  writeFileSync(at("in"), writeArchive([newMember(`${"a/".repeat(2000)}b`, { mode: 0o100644 })]));
  await expect(listImage(at("in"))).rejects.toFailWith(/more than 256 folders deep/);
});

test("any damage to an archive is read or refused", async () => {
  const whole = readFileSync(parts("microcode"));
  const edits = fc.array(fc.tuple(fc.nat(800), fc.constantFrom(0, 0x30, 0x31, 0x46, 0xff)), { maxLength: 4 });
  await fc.assert(
    fc.asyncProperty(edits, fc.nat(2 * whole.length), async (changes, length) => {
      const bytes = Buffer.from(whole.subarray(0, length));
      for (const [offset, value] of changes) bytes[offset] = value;
      await segmentsOf(bytes).catch((error) => expect(error).toBeInstanceOf(Refusal));
    }),
    { numRuns: 1000 },
  );
});

test("the end of a bzip2 stream is found at whichever bit it lies", async () => {
  const at = await made("for count in $(seq 0 60); do seq $count | bzip2 >$count; done");
  for (let count = 0; count <= 60; count++) {
    const stream = readFileSync(at(String(count)));
    expect([stream, Buffer.concat([stream, readFileSync(at("7"))])].map(bzip2Length)).toEqual([
      stream.length,
      stream.length,
    ]);
  }
});
