import { existsSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { packagedRoot } from "../support/dpkg.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { scratch } from "../support/system.ts";
import { put, VERSION } from "../support/tree.ts";

/** A root whose prune a maintainer script queued, and that script's environment. */
async function queuedRoot() {
  const root = await packagedRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} });
  const env = { DPKG_MAINTSCRIPT_PACKAGE: "app", DPKG_ROOT: root };
  await succeed(["prune", root, "--keep", "a"], { env });
  const has = (path) => existsSync(join(root, path));
  const state = () => ({
    queued: has("var/lib/kmodtrim/queue.json"),
    pruned: !has(`lib/modules/${VERSION}/kernel/b.ko`),
  });
  return { root, env, state };
}

const [WAITING, DONE] = [
  { queued: true, pruned: false },
  { queued: false, pruned: true },
];

test("finish in a maintainer script leaves the prune queued", async () => {
  const { root, env, state } = await queuedRoot();
  expect(await kmodtrim(["finish"], { env })).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("stays queued"),
  });
  expect(state()).toEqual(WAITING);
  await succeed(["finish", "--root", root]);
  expect(state()).toEqual(DONE);
});

test("a prune that finds dpkg busy stays queued", async () => {
  const { root, state } = await queuedRoot();
  put(root, { "var/lib/dpkg/updates/0001": "" });
  expect((await kmodtrim(["finish", "--root", root])).status).toBe(1);
  expect(state()).toEqual(WAITING);
});

test.each([
  ["linux-modules-extra", `/usr/lib/modules/${VERSION}/kernel/b.ko`],
  ["linux-binary", `/boot/vmlinux-${VERSION}`],
  ["zfs-dkms", "/usr/src/zfs-2/dkms.conf"],
])("a queued prune waits for %s", async (name, path) => {
  const { root, state } = await queuedRoot();
  const others = readFileSync(join(root, "var/lib/dpkg/status"), "latin1");
  const finishWith = async (status) => {
    put(root, {
      "var/lib/dpkg/status": `${others}Package: ${name}\nStatus: install ok ${status}\n`,
      [`var/lib/dpkg/info/${name}.list`]: `${path}\n`,
    });
    await succeed(["finish", "--root", root, "--from-hook"]);
    return state();
  };
  expect(await finishWith("unpacked")).toEqual(WAITING);
  expect(await finishWith("installed")).toEqual(DONE);
});

test("a later release's queue is not called damaged", async () => {
  const { root } = await queuedRoot();
  put(root, { "var/lib/kmodtrim/queue.json": '{"format":2}' });
  expect(await kmodtrim(["finish", "--root", root])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining("has format 2, from a later kmodtrim; upgrade this one"),
  });
});

test("the hint of a queued prune works for a root whose name starts with a dash", async () => {
  const { root, env, state } = await queuedRoot();
  const cwd = scratch();
  symlinkSync(root, join(cwd, "-root"));
  const { stderr } = await kmodtrim(["finish", "--root=-root"], { env, cwd });
  await succeed(/ended: kmodtrim (.*)/.exec(stderr)[1].split(" "), { cwd });
  expect(state()).toEqual(DONE);
});
