import { readFileSync, statSync } from "node:fs";
import { beforeAll, expect, test } from "vitest";
import { newErofsUtils, withPath } from "../support/erofs.ts";
import {
  awkwardCase,
  editImage,
  everyChange,
  isSame,
  listImage,
  made,
  pruneMade,
  unprivileged,
} from "../support/images.ts";
import { succeed } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

let root;
let before;
let after;
let newer;
beforeAll(async () => {
  newer = await newErofsUtils();
  ({ root, before, after } = await awkwardCase());
});

const packed = (options, then = "", tools = `${newer}/`) =>
  made(`${tools}mkfs.erofs --quiet ${options} in "$1"\n${then}`, root);
const dump = (file, ...args) => must(`${newer}/dump.erofs`, [...args, file]);
const identity = async (file) => (await dump(file, "-s")).match(/^Filesystem (UUID|created|blocksize|compr_algs).*/gm);

async function expectChanged(at) {
  expect(await listImage(at("in"))).toEqual(before);
  expect(await editImage(at("in"), at("out"), everyChange)).toEqual([]);
  expect(await identity(at("out"))).toEqual(await identity(at("in")));
  await must(`${newer}/fsck.erofs`, [`--extract=${at("unpacked")}`, at("out")]);
  expect(await listImage(at("unpacked"))).toEqual(after);
  expect(await listImage(at("out"))).toEqual(after);
  expect(statSync(at("out")).size).toBeLessThan(statSync(at("in")).size);
}

test.for(["", "-zlz4 -T0", "-zlz4hc -C65536 -Eztailpacking", "-zlz4 -Elegacy-compress", "--chunksize=8192"])(
  "one that the machine's mkfs.erofs made with '%s' changes as a folder does",
  async (options) => {
    const at = await packed(options, "", "");
    await expectChanged(at);
    await must("fsck.erofs", ["--extract", at("out")]);
  },
);

test.for([
  "-zlzma -C131072 -Eztailpacking",
  "-zlzma -C1048576 -Eall-fragments",
  "-zdeflate -b512 -Eztailpacking --xattr-prefix=user.bi",
  "-zzstd -C16384 -Efragments --xattr-prefix=user.bi -x1",
  "-zlz4hc -Efragments,dedupe,ztailpacking",
  "--chunksize=4096 -Eforce-chunk-indexes",
])("one that erofs-utils 1.8 made with '%s' changes as a folder does", (options) =>
  withPath(newer, async () => expectChanged(await packed(options))),
);

test("it keeps its label, and a new file is compressed as the others are", async () => {
  const at = await packed("-zzstd -L root-a");
  await withPath(newer, () => editImage(at("in"), at("out"), everyChange));
  expect(await must("blkid", ["-o", "value", "-s", "LABEL", at("out")])).toBe("root-a\n");
  expect(await dump(at("out"), "--path=/medium")).toMatch(/Size: 400000 +On-disk size: 4096 /);
});

test("a removed file leaves no trace among the fragments", async () => {
  const at = await made(
    `mkdir r; seq 5000 >r/kept; head -c 20K /dev/urandom >r/gone; ${newer}/mkfs.erofs --quiet -zlz4 -Eall-fragments in r`,
  );
  await editImage(at("in"), at("out"), (image) => image.remove("/gone"));
  const hasTrace = (name) => readFileSync(at(name)).includes(readFileSync(at("r/gone")).subarray(9000, 9016));
  expect([hasTrace("in"), hasTrace("out")]).toEqual([true, false]);
});

test("a mkfs.erofs that lacks the compressor is named, and does for all but fragments", async () => {
  const at = await packed("-zzstd", `${newer}/mkfs.erofs --quiet -zzstd -Eall-fragments fragments "$1"`);
  put(at("bin"), { "mkfs.erofs": "#!/bin/sh\necho '<E> erofs: Cannot find a valid compressor zstd' >&2; exit 1\n" });
  await withPath(at("bin"), async () => {
    expect(await editImage(at("in"), at("out"), everyChange)).toEqual([
      expect.stringMatching(/\(zstd\), so the new files are stored as they are; erofs-utils 1\.8/),
    ]);
    await expect(editImage(at("fragments"), at("none"), everyChange)).rejects.toMatchObject({
      code: "missing-tool",
      hint: expect.stringContaining("erofs-utils 1.8"),
    });
  });
  expect(await listImage(at("out"))).toEqual(after);
});

test("a user with no rights gets the bytes that root gets, and with no changes the output is the input", async () => {
  const at = await packed("-zlz4hc -T1700000000", "chmod a+rx .");
  const user = await unprivileged();
  const prune = ["prune", at("in"), "--keep", "wanted", "-o"];
  await succeed([...prune, at("out")]);
  expect(await user.kmodtrim([...prune, "out"])).toMatchObject({ status: 0 });
  expect(await isSame(at("out"), `${user.folder}/out`)).toBe(true);
  expect(await dump(at("out"), "--path=/var/lib/kmodtrim")).toContain("Timestamp: 2023-11-1");
  expect(await sh(`ls -A "$1/tmp"`, user.folder)).toBe("");
  await editImage(at("in"), at("same"), () => {});
  expect(await isSame(at("in"), at("same"))).toBe(true);
});

const poke = (offset, bytes) => `printf '${bytes}' | dd of=in bs=1 seek=${offset} conv=notrunc status=none`;

test.for([
  ["truncate -s 5000 in", /is truncated/],
  [poke(1100, "x"), /damaged erofs: the superblock's checksum is wrong/],
  [poke(1104, "\\200"), /an erofs with the features 0x80, which kmodtrim can't read; .* erofs-utils 1\.8/],
  ["dd if=/dev/zero of=in bs=4096 seek=1 count=200 conv=notrunc status=none", /damaged erofs/],
  ['touch blob; mkfs.erofs --quiet --chunksize=4096 --blobdev=blob in "$1"', /their content elsewhere/],
  ["echo signature >>in", /data after its erofs.*before that is added/],
])("after %s it is refused", async ([damage, message]) => {
  const at = await packed("-zlz4", damage);
  await expect(pruneMade(at)).rejects.toSatisfy(({ message: cause, hint }) => message.test(`${cause}; ${hint}`));
});
