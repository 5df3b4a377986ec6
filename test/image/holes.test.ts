import { closeSync, openSync, statSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { holesOf } from "../../src/image/bytes/ranges.ts";
import { editImage, made } from "../support/images.ts";

const MIB = 1 << 20;
const write = (mebibyte) => `dd if=/dev/zero of=in bs=1M count=1 seek=${mebibyte} conv=notrunc status=none`;

async function holes(script) {
  const fd = openSync((await made(script))("in"), "r");
  const found = await holesOf(fd).finally(() => closeSync(fd));
  return found.map((range) => range.map((offset) => offset / MIB).join("-")).join(" ");
}

test.for([
  [write(0), ""],
  ["truncate -s 3M in", "0-3"],
  [`truncate -s 5M in; ${write(1)}; ${write(3)}`, "0-1 2-3 4-5"],
  [`${write(0)}; ${write(5000)}`, "1-5000"],
])("written zeros are no hole: after %s the holes are %j", async ([script, expected]) => {
  expect(await holes(script)).toBe(expected);
});

test("with no perl to find them, there are no holes", async () => {
  const fd = openSync((await made("truncate -s 3M in"))("in"), "r");
  vi.stubEnv("PATH", "/nowhere");
  expect(await holesOf(fd).finally(() => vi.unstubAllEnvs())).toEqual([]);
  closeSync(fd);
});

test("a compressed filesystem has no holes to keep, so all but its free blocks is written", async () => {
  const at = await made("mke2fs -q -t ext4 -J size=4 plain 32M; gzip -1 <plain >in");
  await editImage(at("in"), at("out.img"), (image) => image.write("/new", "new"));
  const written = statSync(at("out.img")).blocks * 512;
  expect([written > 4 * MIB, written < 10 * MIB]).toEqual([true, true]);
});
