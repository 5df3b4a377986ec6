import { setTimeout } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { awkwardCase, editImage, everyChange, isSame, listImage, made, unprivileged } from "../support/images.ts";
import { KMODTRIM, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";

let root;
let before;
let after;
beforeAll(async () => {
  ({ root, before, after } = await awkwardCase());
  after = after.map((line) => (/^"\/(links|link-to-file|to-)/.test(line) ? line.replace(" 0:0 ", " 5:6 ") : line));
  await sh(`chmod 750 "$1"; chown 5:6 "$1"; setfattr -n user.root -v too "$1"`, root);
});

const squashed = (options = "", then = "") => made(`mksquashfs "$1" in -quiet -no-progress ${options}\n${then}`, root);
const settings = async (file) =>
  (await must("unsquashfs", ["-s", file])).split("\n").filter((line) => /^(Compression|Block size|\t)|NFS/.test(line));

test.for([
  "-comp gzip",
  "-comp gzip -Xcompression-level 2 -Xwindow-size 12 -Xstrategy default,filtered -b 4K -no-exports",
  "-comp xz -Xbcj arm -Xdict-size 64K -b 1M -always-use-fragments",
  "-comp zstd -Xcompression-level 2",
  "-comp lz4 -Xhc",
  "-comp lzo -Xalgorithm lzo1x_1",
  "-comp lzo -Xcompression-level 2",
])("one made with %s changes as a folder does, and is packed the same way", async (options) => {
  const at = await squashed(options);
  await editImage(at("in"), at("out"), everyChange);
  expect(await settings(at("out"))).toEqual(await settings(at("in")));

  await must("unsquashfs", ["-q", "-n", "-d", at("unpacked"), at("out")]);
  expect(await listImage(at("unpacked"))).toEqual(after);
  const details = `cd "$1"; getfattr -d -m - -e hex . medium small; stat -c '%n %a %u:%g %t:%T %Y' . node small holes`;
  expect(await sh(details, at("unpacked"))).toBe(await sh(details, root));
  expect(await sh(`stat -c %h "$1"`, at("unpacked/second"))).toBe("2\n");
});

test.for(["gzip", "lz4"])("with %s, a user with no rights gets the bytes that root gets", async (compressor) => {
  const at = await squashed(`-comp ${compressor}`, "chmod a+rx .");
  const user = await unprivileged();
  const env = { SOURCE_DATE_EPOCH: "1700000000" };
  const prune = ["prune", at("in"), "--keep", "wanted", "-o"];
  await succeed([...prune, at("out")], { env });
  expect(await user.kmodtrim([...prune, "out"], env)).toMatchObject({ status: 0 });
  expect(await isSame(at("out"), `${user.folder}/out`)).toBe(true);
  expect(await sh(`ls -A "$1/tmp"`, user.folder)).toBe("");
});

test("it reads as its folder, and with no changes the output is the input", async () => {
  const at = await squashed();
  expect(await listImage(at("in"))).toEqual(before);
  await editImage(at("in"), at("out"), () => {});
  expect(await isSame(at("in"), at("out"))).toBe(true);
});

test("SOURCE_DATE_EPOCH gives the same bytes twice, to a file or a pipe", async () => {
  const at = await squashed();
  const env = { SOURCE_DATE_EPOCH: "1700000000" };
  await succeed(["prune", at("in"), "--keep", "wanted", "-o", at("one")], { env });
  await setTimeout(1000);
  await sh(
    `cat "$2" | SOURCE_DATE_EPOCH=1700000000 node "$1" prune - --keep wanted | cat >"$3"`,
    KMODTRIM,
    at("in"),
    at("two"),
  );
  expect(await isSame(at("one"), at("two"))).toBe(true);
  expect(await must("unsquashfs", ["-fstime", at("one")])).toBe("1700000000\n");
});

test.for([
  ["truncate -s 5000 in", /is truncated/],
  ["dd if=/dev/zero of=in bs=1 seek=100 count=5000 conv=notrunc status=none", /is damaged/],
  ["printf '\\3' | dd of=in bs=1 seek=28 conv=notrunc status=none", /another version than 4/],
  ["veritysetup format --hash-offset=$(stat -c %s in) in in", /dm-verity/],
  ["echo signature >>in", /data after its squashfs.*before that is added/],
  [
    `mkdir d; node -e 'net.createServer().listen("d/socket", process.exit)'; mksquashfs d in -quiet -no-progress`,
    /holds a socket/,
  ],
])("after %s it is refused", async ([damage, message]) => {
  const at = await squashed("", damage);
  const { status, stderr } = await kmodtrim(["prune", at("in"), "--keep", "wanted", "-o", at("out")]);
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(message) });
});
