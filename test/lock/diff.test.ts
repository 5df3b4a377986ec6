import { join } from "node:path";
import { expect, test } from "vitest";
import { KMODTRIM, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { run, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";
import { device, hostFile, lockBy, lsmod, textOf } from "./roots.ts";

const saved = async (...args) => hostFile(await succeed([...args, "--json"]));
const changes = async (...args) => JSON.parse((await kmodtrim(["diff", ...args, "--json"])).stdout);
const causes = ({ removed }) =>
  Object.fromEntries(removed.map(({ name, cause, renamedTo = [] }) => [name, [cause, ...renamedTo].join(" ")]));

test("one decision is the same in every form", async () => {
  const [whole, root] = [await device(), await device({ files: { "lib/firmware/nic.bin": "" } })];
  const given = [...lsmod(), "--firmware"];
  const lock = await lockBy("plan", root, ...given);
  const plans = [await saved("plan", root, ...given, "--mode", "block"), await saved("prune", root, ...given)];
  // As an earlier release wrote it.
  const early = JSON.parse(textOf(plans[1]));
  delete early.kernels[0].builtIn;
  for (const other of [lock, root, ...plans, hostFile(JSON.stringify(early))]) {
    expect(await kmodtrim(["diff", lock, other])).toMatchObject({ status: 0, stdout: "" });
    expect(await kmodtrim(["diff", other, root])).toMatchObject({ status: 0, stdout: "" });
  }
  expect(await succeed(["diff", whole, await lockBy("plan", whole, ...lsmod()), ...lsmod()])).toBe("");
  expect((await kmodtrim(["diff", whole, lock, ...lsmod()])).stdout).toMatch(/^\+ prunes firmware .*\n$/);
});

test("pipes bring locks and images, under any name", async () => {
  const root = await device();
  const lock = await lockBy("prune", root, ...lsmod());
  const script = '"$1" diff <(cat "$2") <(tar -czf - -C "$3" .) && "$1" diff - "$2" <"$2"';
  expect(await sh(script, KMODTRIM, lock, root)).toBe("");
});

test("an image with no selection keeps all that it has", async () => {
  const [whole, root] = [await device(), await device()];
  expect(await succeed(["diff", whole, root])).toBe("");
  await succeed(["prune", root, ...lsmod()]);
  expect(causes(await changes(whole, root))).toEqual({ dccp: "not-asked", dccp_ipv4: "not-asked", spare: "not-asked" });
  expect((await changes(root, whole)).added[0].reason).toContain("no selection");
});

test("each removal says what the inputs tell, and no more", async () => {
  const plain = (...names) => Object.fromEntries(names.map((name) => [`kernel/${name}.ko`, {}]));
  const shared = { ...plain("nic", "unasked", "unwanted", "a", "b"), "kernel/twin.ko": { alias: "crypto-x" } };
  const old = await device(
    { files: { "etc/modules": "unasked\n" } },
    { ...shared, ...plain("moved"), "kernel/gone.ko": { alias: "crypto-x" }, "kernel/former.ko": { alias: "fs-x" } },
  );
  const builtin = { "kernel/moved.ko": { license: "GPL" } };
  const now = await device({ version: "6.12.0-test", builtin }, { ...shared, "kernel/heir.ko": { alias: "fs-x" } });
  const given = lsmod("nic a b twin moved gone former unwanted");
  const lock = await lockBy("prune", old, ...given);
  const flags = [...given, "--drop", "unwanted"];

  const known = { moved: "built-in", gone: "gone", unasked: "not-asked", unwanted: "dropped" };
  const bare = await changes(old, now, ...given);
  expect(causes(bare)).toEqual({ ...known, unwanted: undefined, former: "renamed heir" });
  expect(bare.removed[0].reason).toBe("renamed to heir, which is not kept");
  expect(causes(await changes(lock, now, ...flags))).toEqual({ ...known, former: "gone" });

  // A stored selection follows the rename, and then every form tells of it.
  const stored = "var/lib/kmodtrim/selection.json";
  put(now, { [stored]: textOf(join(old, stored)) });
  const told = { moved: "built-in", former: "renamed heir" };
  const plan = await saved("plan", now, ...flags);
  expect(causes(await changes(lock, plan))).toEqual({
    ...told,
    gone: "absent",
    unasked: "not-kept",
    unwanted: "not-kept",
  });
  const next = await lockBy("prune", now, ...flags);
  expect(causes(await changes(lock, next))).toEqual({
    ...told,
    gone: "unknown",
    unasked: "unknown",
    unwanted: "unknown",
  });
  expect(causes(await changes(lock, now))).toEqual({ ...known, ...told });
  expect((await changes(next, lock)).added).toContainEqual({
    kind: "module",
    name: "moved",
    reason: "lsmod; it was built in",
  });
});

test("a module that is asked for, and that an earlier prune took, is called missing", async () => {
  const [root, given] = [await device(), lsmod("nic spare")];
  const lock = await lockBy("plan", root, ...given);
  await succeed(["prune", root, ...lsmod("nic")]);
  expect(causes(await changes(lock, root, ...given))).toEqual({ spare: "missing" });
});

test("text, JSON and Markdown show one change, and users' text stays text", async () => {
  const name = "etc/modules-load.d/`@all <b>[x](y)\n# z.conf";
  const sides = [await device(), await device({ files: { [name]: "dccp\n" } }), ...lsmod()];
  const shown = `modules-load: /${name.replace("\n", "\\x0a")}:1`;
  expect(await kmodtrim(["diff", ...sides])).toMatchObject({ status: 1, stdout: `+ module dccp  # ${shown}\n` });
  expect(await changes(...sides)).toEqual({
    schema: 1,
    same: false,
    added: [{ kind: "module", name: "dccp", reason: `modules-load: /${name}:1` }],
    removed: [],
  });
  expect((await kmodtrim(["diff", ...sides, "--markdown"])).stdout).toBe(
    `kmodtrim: 1 added and 0 removed.\n\n**Added**\n\n- module \`dccp\`: \`\` ${shown} \`\`\n`,
  );
});

test("every trouble gives 2", async () => {
  const root = await device();
  const lock = await lockBy("plan", root, ...lsmod());
  for (const [other, message] of [
    [[join(scratch(), "none")], "no such file"],
    [[scratch()], "has no kernel"],
    [[hostFile("")], "is empty"],
    [[hostFile("\0\x01 junk")], "is in no format"],
    [[hostFile(`${textOf(lock)}=======\n`)], "conflict marker"],
    [[hostFile('{"schema": 1, "kern')], "not valid JSON"],
    [[hostFile('{"schema": 1, "ok": true}')], '"kernels" must be'],
    [[hostFile('{"schema": 2}')], "from a later kmodtrim"],
    [[root, "--keep", "nothing"], "no such module"],
    [[], "Not enough"],
  ]) {
    const { status, stdout, stderr } = await kmodtrim(["diff", lock, ...other]);
    expect([status, stdout, stderr]).toEqual([2, "", expect.stringContaining(message)]);
  }
  const piped = await kmodtrim(["diff", root, root, "--lsmod", "-"], { input: "nic\n" });
  expect([piped.status, piped.stderr]).toEqual([2, expect.stringContaining("can be read for only one image")]);
  expect((await run("sh", ["-c", '"$0" diff "$1" "$1" --json >/dev/full', KMODTRIM, lock])).status).toBe(2);
});
