import { describe, expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { hostFile } from "../support/hardware.ts";
import { addKernel, put, smallRoot, VERSION } from "../support/tree.ts";
import { MODULES } from "./modules.ts";

const ACTIVE = `lib/modules/${VERSION}/modules.active`;
const CLAIM = "var/lib/kmodtrim/claims/app";
const INNER = { "kernel/inner.ko": {} };

async function rootWith(files = {}) {
  const root = await smallRoot(MODULES, { builtin: INNER });
  put(root, files);
  return root;
}

describe("a plan is refused", () => {
  test.for([
    ["nothing", {}],
    ["only counted entries", { [ACTIVE]: "a:1\n" }],
    ["only the entry of emlog", { [ACTIVE]: "emlog:S\n" }],
  ])("with %s for evidence", async ([, files]) =>
    expect(plan(await rootWith(files), { drop: ["a"] })).rejects.toMatchObject({ code: "no-evidence" }),
  );

  test.for([
    [{ keep: ["othre"] }, /^--keep othre: kernel \S+ has no such module or alias; did you mean other\?$/],
    [{ keep: ["innr"] }, /did you mean inner\?$/],
    [{ keep: ["zzzzzz*"] }, /^--keep zzzzzz\*: it matches no module of kernel \S+; check its spelling$/],
    [{ keep: ["kernel/nett/"] }, /did you mean net\/\?$/],
    [{ keep: ["kernel/othre.ko"] }, /did you mean other\?$/],
    [{ keep: ["a"], drop: ["othre"] }, /^--drop othre: kernel \S+ has no such module or alias/],
  ])("for the slip in %j", async ([options, message]) =>
    expect(plan(await rootWith(), options)).rejects.toFailWith(message),
  );

  test("for keeping what was pruned, but not for dropping it, if any kernel had it", async () => {
    const root = await rootWith();
    await addKernel(root, { "kernel/a.ko": {} }, { version: "5.0.0" });
    await prune(root, { keep: ["a"] });
    await expect(plan(root, { keep: ["net/"] })).rejects.toFailWith(
      /^--keep net\/: an earlier prune removed dev_one, dev_two from .* restore \S+ net\/ --from/,
    );
    expect((await plan(root, { drop: ["net/"] })).warnings).toEqual([]);
  });
});

test.for([
  ["a static entry", { [ACTIVE]: "other:S\n" }, "a static entry in modules.active"],
  ["a counted entry", { [ACTIVE]: "other:1\n" }, "a reference in modules.active"],
  ["a claim", { [CLAIM]: "other\n" }, "the claim of app"],
])("%s outranks --drop, and says so", async ([, files, holder]) => {
  const { warnings } = await plan(await rootWith(files), { keep: ["a"], drop: ["other"] });
  expect(warnings).toEqual([`--drop other: other stays, held by ${holder}`]);
});

test.for([
  ["a softdep", {}, { keep: ["loop1"], drop: ["loop2"] }, "loop2", "loop1 asks for it (softdep)"],
  ["a weakdep", {}, { keep: ["loop2"], drop: ["weak"] }, "weak", "loop2 asks for it (weakdep)"],
  [
    "a file of the image",
    { "etc/modules": "other\n" },
    { keep: ["a"], drop: ["other"] },
    "other",
    "/etc/modules:1 asks for it (modules-load)",
  ],
])("dropping what %s asks for is told", async ([, files, options, name, asker]) => {
  const { warnings } = await plan(await rootWith(files), options);
  expect(warnings).toEqual([`${name} goes because of --drop ${name}, although ${asker}`]);
});

test.for([
  ["a drop out of a glob", {}, { keep: ["dev*"], drop: ["dev_one"] }],
  ["a drop out of an lsmod", {}, { lsmod: [hostFile("lsmod", "a\nother\n")], drop: ["other"] }],
  ["a drop of built-in code", { [ACTIVE]: "inner:S\n" }, { drop: ["inner"] }],
  [
    "a blacklisted alias of a module that stays",
    { "etc/modprobe.d/x.conf": "blacklist dev_one\n" },
    { keep: ["usb:v02", "dev_one"] },
  ],
  [
    "the blacklist at work on a package's list",
    { "etc/modprobe.d/x.conf": "blacklist dev_one\n", "usr/lib/modules-load.d/a.conf": "usb:v02\n" },
    { keep: ["a"] },
  ],
  [
    "a name that only an install line has",
    { "etc/modprobe.d/x.conf": "install mine modprobe a\n" },
    { keep: ["mine"] },
  ],
])("%s is no surprise", async ([, files, options]) =>
  expect((await plan(await rootWith(files), options)).warnings).toEqual([]),
);

test("each source's names are told apart into those that never were and those that were pruned", async () => {
  const root = await rootWith();
  await prune(root, { keep: ["a"], drop: ["weak"] });
  put(root, { [CLAIM]: "b c never nor\n", "etc/modules": "weak\n", [ACTIVE]: "weak:S\n" });
  expect((await plan(root)).warnings).toEqual([
    `the claim of app: kernel ${VERSION} has no module never, nor`,
    expect.stringMatching(/^the claim of app: an earlier prune removed b, c from .* restore \S+ b c --from/),
    expect.stringMatching(/^modules.active: an earlier prune removed weak from /),
  ]);
});
