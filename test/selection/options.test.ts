import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { hostFile, namesOf } from "../support/hardware.ts";
import { copyOf, scratch } from "../support/system.ts";
import { put, smallRoot } from "../support/tree.ts";

const SELECTION = "var/lib/kmodtrim/selection.json";
const whole = await smallRoot(
  {
    "kernel/a.ko": {},
    "kernel/net/b-c.ko": {},
    "kernel/uart.ko": { alias: "of:N*T*Cacme,uart" },
    "kernel/bus.ko": { alias: "platform:Fixed MDIO bus" },
  },
  { files: { "etc/modules": "bus\n", "usr/lib/firmware/x-y": "" } },
);

/** What a prune stores in an image whose selection had these keys. */
async function storedAfter(earlier, options) {
  const root = await copyOf(whole);
  put(root, { [SELECTION]: JSON.stringify({ format: 1, ...earlier }) });
  await prune(root, options);
  return JSON.parse(readFileSync(join(root, SELECTION), "utf8"));
}

test.for([
  ["a  b_c,, uart", ["a", "b_c", "uart"]],
  ["{a,b_c},uart", ["uart", "{a,b_c}"]],
  ["a,of:NxTyCacme,uart", ["a", "of:NxTyCacme,uart"]],
  ["platform:Fixed MDIO bus , a", ["a", "platform:Fixed MDIO bus"]],
])("the list %j is stored as %j", async ([keep, items]) =>
  expect((await storedAfter({}, { keep })).keep).toEqual(items),
);

test.for([
  [{ keep: " , " }, "--keep is empty"],
  [{ keep: "a", accept: "unknown-modul" }, /no warning has that code; did you mean unknown-module\?/],
  [{ keep: "a", dryrun: true }, "dryrun"],
  [{ keep: "a", infer: "no" }, '"infer" must be'],
  [{ keep: "a", kernel: false }, '"kernel" must be'],
  [{ keep: "a", firmware: "all" }, '"firmware" must be'],
  [{ keep: "a", emlog: { logs: [] } }, 'unknown key "logs"'],
  [{ keep: "a", emlog: { log: false } }, "emlog"],
])("the options %j are refused", async ([options, message]) =>
  expect(prune(await copyOf(whole), options)).rejects.toFailWith(message),
);

describe("a later prune", () => {
  test.for([
    [{ drop: ["kernel/net/"] }, { keep: "a,net/" }, { drop: [] }],
    [{ drop: ["kernel/net"] }, { keep: "a,net/" }, { drop: [] }],
    [{ drop: ["kernel/"] }, { keep: "a,net/" }, { drop: ["kernel/"] }],
    [{ drop: ["b*"] }, { keep: "a,u*" }, { drop: ["b*"] }],
    [{ dropFirmware: ["x_y", "z"] }, { keep: "a", keepFirmware: ["x-y"] }, { dropFirmware: ["x_y", "z"] }],
    [{}, { keep: "a", keepFirmware: "x-y", dropFirmware: "x-y" }, { keepFirmware: ["x-y"], dropFirmware: ["x-y"] }],
    [{ keep: ["a"], initramfs: true }, {}, { initramfs: true }],
    [{ keep: ["a"], trust: ["/x y"] }, { trust: "/a b,c" }, { trust: ["/a b,c", "/x y"] }],
    [{ keep: ["a"] }, { accept: "unknown-module" }, { accept: ["unknown-module"] }],
  ])("adds to %j the options %j, and stores %j", async ([earlier, options, stored]) =>
    expect(await storedAfter(earlier, options)).toMatchObject(stored),
  );

  test("forgets --initramfs when it is turned off", async () =>
    expect(await storedAfter({ keep: ["a"], initramfs: true }, { initramfs: false })).not.toHaveProperty("initramfs"));

  test("keeps each different observation once, and forgets only the kind that is turned off", async () => {
    const seen = (kind, from, ...data) => ({ kind, from, data });
    const [same, other, profile] = [
      seen("lsmod", "m", "a"),
      seen("lsmod", "m", "uart"),
      seen("profile", "p", "module a"),
    ];
    const earlier = { observations: [profile, other, same] };
    expect((await storedAfter(earlier, { lsmod: hostFile("m", "a\n") })).observations).toMatchObject([
      same,
      other,
      profile,
    ]);
    expect((await storedAfter(earlier, { lsmod: false })).observations).toEqual([profile]);
  });

  test.for([
    [{ format: 2 }, "from a later kmodtrim"],
    [{ firmware: "all" }, "firmware"],
    [{ infer: "no" }, "infer"],
    [{ observations: [{ kind: "guess", from: "", data: [] }] }, "observations"],
  ])("doesn't write over a selection with %j", ([earlier, message]) =>
    expect(storedAfter(earlier, { keep: "a" })).rejects.toFailWith(message),
  );
});

describe("a config file", () => {
  function planBy(name, text, options = {}) {
    const folder = scratch();
    put(folder, { [name]: text, loaded: "uart\n" });
    return plan(whole, { ...options, config: join(folder, name) });
  }

  test.for([
    ["c", ' \n{"keep":"a"}', {}, ["a", "bus"]],
    ["c", "keep = 'a'\nno_infer = true", {}, ["a"]],
    ["c", "keep = 'a'\nno-infer = false", {}, ["a", "bus"]],
    ["c", "keep = 'a'\ninfer = false", {}, ["a"]],
    ["c", "keep = 'a'\nnoInfer = true\ninfer = true", {}, ["a", "bus"]],
    ["c", "keep = 'a'\ninfer = false", { infer: true, keep: "b_c" }, ["a", "b_c", "bus"]],
    ["c", "lsmod = 'loaded'", {}, ["bus", "uart"]],
    ["c", "lsmod = 'loaded'", { lsmod: false, keep: "a" }, ["a", "bus"]],
  ])("%s of %j, with the options %j, keeps %j", async ([name, text, options, kept]) =>
    expect(namesOf(await planBy(name, text, options))).toEqual(kept),
  );

  test.for([
    ["c.json", "keep = 'a'", "JSON"],
    ["c.toml", '\n{"keep":"a"}', "c.toml:2: "],
    ["c.json", '["a"]', "must be of type object"],
    ["c.json", "null", "must be of type object"],
    ["c", "keep-firmware = 'x'\nkeepFirmware = 'y'", '"keepFirmware" is given in two spellings'],
    ["c", "no-such-key = 1", "no-such-key"],
    ["c", "config = 'other'", "config"],
  ])("%s of %j is refused", ([name, text, message]) => expect(planBy(name, text)).rejects.toFailWith(message));
});
