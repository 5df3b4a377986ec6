import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { activeLines } from "../support/dpkg.ts";
import { succeed } from "../support/kmodtrim.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";

const MODULES = Object.fromEntries(["a", "b", "c", "d"].map((name) => [`kernel/${name}.ko`, {}]));
const CLAIMS = "var/lib/kmodtrim/claims";
const [LATER, PURGED] = ["6.2.0", "5.0.0"];
const activeOf = (version) => `lib/modules/${version}/modules.active`;
const ACTIVE = activeOf(VERSION);

async function rootWith(files) {
  const root = await smallRoot(MODULES);
  put(root, files);
  return root;
}

/** Any change writes the files anew. */
const addD = (root) => succeed(["add", "d", "--root", root]);
const linesOf = (root) => readFileSync(join(root, ACTIVE), "utf8").split("\n").slice(1, -1);

describe("modules.active", () => {
  test.for([
    ["a:s\nb:2   # why", ["a:S", "b:2"]],
    ["a:32767", ["a:32767"]],
    ["a:2\na:S", ["a:S"]],
    ["#claim  gone  a\na:3", ["a:2"]],
    ["# claim gone a\n# claim gone a\n# claim left a\na:3", ["a:1"]],
    ["# claim gone a\n# claim left a\na:1\n# claim gone b\nb:S", ["b:S"]],
    ["# claim gone a now\n## claim gone a\na:1", ["# claim gone a now", "## claim gone a", "a:1"]],
    ["# claim $x a\n# claim gone $x\na:1", ["# claim $x a", "# claim gone $x", "a:1"]],
  ])("of %j is rewritten as %j", async ([text, lines]) => {
    const root = await rootWith({ [ACTIVE]: text });
    await addD(root);
    expect(linesOf(root)).toEqual([...lines, "d:1"]);
  });

  test.for(["a:32768", "a b:1", "a:1 b:1", "a:1#x", "a", "$a:1"])("with the line %j is damaged", async (line) =>
    expect(plan(await rootWith({ [ACTIVE]: `b:S\n${line}\n` }))).rejects.toFailWith(`active:2: "${line}" is neither`),
  );

  test("is left as it was written while its meaning holds", async () => {
    const root = await rootWith({ [ACTIVE]: "d : s" });
    await addD(root);
    expect(readFileSync(join(root, ACTIVE), "utf8")).toBe("d : s");
  });

  test("notes each claim that its counts include", async () => {
    const root = await rootWith({ [ACTIVE]: "a:1\n", [`${CLAIMS}/two`]: "b a\n", [`${CLAIMS}/one`]: "a\n" });
    await addD(root);
    expect(linesOf(root)).toEqual(["# claim one a", "# claim two a", "# claim two b", "a:3", "b:1", "d:1"]);
  });
});

describe("a claim", () => {
  const claimedIn = async (files) => {
    const [{ keep }] = (await plan(await rootWith(files), { keep: ["d"] })).kernels;
    return keep.flatMap(({ name }) => (name === "d" ? [] : name));
  };

  test.for([
    ["app", "a, b  # not c\n", ["a", "b"]],
    ["app", "# c\n,kernel/a.ko\tb,\n", ["a", "b"]],
    ["lib++1.2:arm64", "a\n", ["a"]],
    ["app.dpkg-new.x", "a\n", ["a"]],
    ["app.dpkg-new", "a\n", []],
    ["app~", "a\n", []],
    ["app:arm64~", "a\n", []],
    [".app", "a\n", []],
  ])("in the file %s of %j keeps %j", async ([name, text, kept]) =>
    expect(await claimedIn({ [`${CLAIMS}/${name}`]: text })).toEqual(kept),
  );

  test("with one word that is no name is damaged", () =>
    expect(claimedIn({ [`${CLAIMS}/app`]: "a $b\n" })).rejects.toFailWith('app:1: "a $b" is no module name'));

  test.for([
    ["# upgrading", ["installed"], []],
    ["# upgrading", ["unpacked"], ["a"]],
    ["# upgrading", ["installed", "unpacked"], ["a"]],
    ["# upgrading", [], ["a"]],
    ["# upgrading soon", ["installed"], ["a"]],
    ["## upgrading", ["installed"], ["a"]],
  ])("marked %j, of a package that is %j, keeps %j", async ([mark, states, kept]) => {
    const status = states.map((state) => `Package: app\nStatus: install ok ${state}\n\n`).join("");
    const files = { [`${CLAIMS}/app`]: `a\n${mark}\n`, ...(status && { "var/lib/dpkg/status": status }) };
    expect(await claimedIn(files)).toEqual(kept);
  });
});

describe("among kernels", () => {
  async function twoKernels(files) {
    const root = await rootWith({});
    await addKernel(root, MODULES, { version: LATER });
    put(root, files);
    return root;
  }

  test("one with no file takes the highest count of the others, and one with a file only that of the purged", async () => {
    const root = await twoKernels({ [ACTIVE]: "a:3\nb:1\nc:S\n", [activeOf(PURGED)]: "a:2\nb:2\nc:1\n" });
    await addD(root);
    for (const version of [VERSION, LATER]) expect(activeLines(root, version)).toEqual(["a:3", "b:2", "c:S", "d:1"]);

    put(root, { [activeOf(LATER)]: "" });
    await addD(root);
    expect(activeLines(root, LATER)).toEqual(["d:1"]);
  });

  test("the last entry leaves them all", async () => {
    const root = await twoKernels({ [ACTIVE]: "a:1\n" });
    await succeed(["remove", "a", "--root", root]);
    expect([activeLines(root), activeLines(root, LATER)]).toEqual([[], []]);
  });

  test("none gets a file with nothing in it", async () => {
    const root = await rootWith({});
    await succeed(["prune", root, "--keep", "a"]);
    expect(existsSync(join(root, ACTIVE))).toBe(false);
  });

  test("a purged one loses its entries and indexes, and nothing else", async () => {
    const indexes =
      "dep dep.bin alias alias.bin symbols symbols.bin builtin.bin builtin.alias.bin softdep weakdep devname";
    const others = ["modules.dep.saved", "my.modules.dep", "notes"];
    const names = ["modules.active", ...indexes.split(" ").map((name) => `modules.${name}`), ...others];
    const root = await rootWith({
      ...Object.fromEntries(names.map((name) => [`lib/modules/${PURGED}/${name}`, ""])),
      "lib/modules/4.0.0/modules.dep": "",
    });
    await addD(root);
    expect(readdirSync(join(root, "lib/modules", PURGED)).sort()).toEqual(others);
    expect(readdirSync(join(root, "lib/modules/4.0.0"))).toEqual(["modules.dep"]);
  });
});
