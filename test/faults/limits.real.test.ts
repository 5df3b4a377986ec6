import { readFileSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { BLOCK, FIELD, formatPax, padded, seal, TYPE_OFFSET, writeNumber } from "../../src/image/formats/tar/header.ts";
import { packagedRoot } from "../support/dpkg.ts";
import { unprivileged } from "../support/images.ts";
import { KMODTRIM } from "../support/kmodtrim.ts";
import { run, scratch, sh } from "../support/system.ts";
import { put, VERSION } from "../support/tree.ts";

const GIB = 2 ** 30;

/** Prunes with a cap on processor time and on memory; hitting either is no refusal. */
async function expectRefusal(args, message) {
  const caps = ["--cpu=30", `--data=${4 * GIB}`, process.execPath, "--max-old-space-size=700"];
  const { status, stderr } = await run("prlimit", [...caps, KMODTRIM, "prune", "--dry-run", "--keep", "a", ...args]);
  expect([status, stderr]).toEqual([1, expect.stringMatching(new RegExp(`^kmodtrim: [^\n]*${message}[^\n]*\n$`))]);
}

function header(name, flag, size) {
  const block = Buffer.alloc(BLOCK);
  block.write(name);
  writeNumber(block, FIELD.size, size);
  block.write(flag, TYPE_OFFSET);
  return seal(block);
}
const pax = (records) =>
  Buffer.concat(
    [header("pax", "x", formatPax(records).length), formatPax(records)],
    BLOCK + padded(formatPax(records).length),
  );

test.each([
  ["a huge pax header", () => [header("pax", "x", 4 * GIB)], "limit of 4 MiB"],
  ["endless extended headers", () => Array(20000).fill(header("long", "L", 0)), "limit of 4 MiB"],
  [
    "a very long name",
    () => [pax([["path", Buffer.from("a/".repeat(100000))]]), header("a", "0", 0)],
    "longer than 4096 bytes",
  ],
  ["a very deep name", () => [pax([["path", Buffer.from("a/".repeat(2000))]]), header("a", "0", 0)], "256"],
  [
    "too many entries",
    () => Array.from({ length: 25000 }, (_, at) => header(`${at}/${"a/".repeat(45)}x`, "0", 0)),
    "more than \\d+ entries",
  ],
])("a tar with %s is refused", async (_, blocks, message) => {
  const tar = join(scratch(), "root.tar");
  writeFileSync(tar, Buffer.concat([...blocks(), Buffer.alloc(2 * BLOCK)]));
  await expectRefusal([tar], message);
});

test.each([
  ["etc/modprobe.d/huge.conf", "limit of 16 MiB"],
  ["var/lib/dpkg/status", "limit of 128 MiB"],
  [`lib/modules/${VERSION}/modules.active`, "limit of 16 MiB"],
  [`lib/modules/${VERSION}/kernel/a.ko`, "limit of \\d+ MiB"],
])("a huge %s is refused", async (path, message) => {
  const root = await packagedRoot({ "kernel/a.ko": {} });
  put(root, { [path]: "" });
  truncateSync(join(root, path), 8 * GIB);
  await expectRefusal([root], message);
});

test("a module that decompresses without end is refused", async () => {
  const root = await packagedRoot({ "kernel/a.ko.zst": {} });
  const path = join(root, `lib/modules/${VERSION}/kernel/a.ko.zst`);
  await sh(`head -c 64M /dev/zero | zstd -1 >"$1"`, path);
  writeFileSync(path, Buffer.concat(Array(500).fill(readFileSync(path))));
  await expectRefusal([root], "decompressed, it is larger than the limit");
});

test("an endless lsmod is refused", async () => {
  await expectRefusal([await packagedRoot({ "kernel/a.ko": {} }), "--lsmod", "/dev/zero"], "limit of 16 MiB");
});

test("a chain of links past the limit is refused", async () => {
  const root = await packagedRoot({ "kernel/a.ko": {} });
  put(
    root,
    Object.fromEntries(
      Array.from({ length: 50 }, (_, at) => [at ? `etc/${at}` : "etc/modules", { link: `${at + 1}` }]),
    ),
  );
  await expectRefusal([root], "more than 40 links");
});

test("a user who may not change root's folder hears which permission is missing, and the way out", async () => {
  const { folder, kmodtrim } = await unprivileged();
  const root = await packagedRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} });
  await sh(`touch "$1/var/lib/dpkg/lock"; mv "$1" "$2/root"`, root, folder);
  expect(await kmodtrim(["prune", "root", "--keep", "a"])).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^kmodtrim: no permission to write \S+\/dpkg\/lock, .*as root, with sudo/),
  });
  expect((await kmodtrim(["prune", "root", "--keep", "a", "--dry-run"])).status).toBe(0);
});
