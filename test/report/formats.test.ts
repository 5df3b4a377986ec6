import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { withPlan } from "../../src/operations/plan.ts";
import { FILE_FORMATS, PRINTED_FORMATS, SCREEN } from "../../src/report/formats/index.ts";
import { publicPlan } from "../../src/report/formats/json.ts";
import { whyLines } from "../../src/report/formats/why.ts";
import { addKernel, smallRoot, VERSION } from "../support/tree.ts";

const MODULES = {
  "kernel/fs/ext4.ko": { depends: ["jbd2"], softdep: "pre: crc16" },
  "updates/ext4.ko": { depends: ["jbd2"], softdep: "pre: crc16" },
  "kernel/fs/jbd2.ko": {},
  "kernel/fs/fat.ko": {},
  "kernel/fs/vfat.ko": { depends: ["fat"], alias: "fs-vfat" },
  "kernel/fs/xfs.ko": { alias: "fs-xfs" },
  "kernel/net/constructor.ko": {},
  "kernel/net/stp.ko": {},
  "kernel/net/gone.ko": {},
};
const FILES = {
  "etc/modules": "stp\nconstructor\nnonesuch\n",
  "etc/fstab": "/dev/sda2 /data xfs defaults\n",
  "etc/modprobe.d/a.conf": "softdep jbd2 pre: fs-xfs\n",
};
const VIEW = { width: 80, hasColour: true, isVerbose: true };

let result;
let saved;

beforeAll(async () => {
  const root = await smallRoot(MODULES, { files: FILES, builtin: { "kernel/lib/crc16.ko": {} } });
  await addKernel(root, { "kernel/fs/ext4.ko": {} }, { version: "6.2.0" });
  const folder = join(root, "lib/modules", VERSION, "kernel/net");
  rmSync(
    join(
      folder,
      readdirSync(folder).find((name) => name.startsWith("gone")),
    ),
  );
  const options = { keep: ["ext4"], drop: ["stp"], firmware: "safe" as const };
  result = await withPlan(root, options, { lost: true, asked: "*" }, (whole) => whole);
  saved = JSON.parse(JSON.stringify(result));
  rmSync(root, { recursive: true });
});

test("a result loses nothing when it is written out", () => {
  expect(saved).toStrictEqual(result);
});

test("a saved result has whole reasons, and what became of each module", () => {
  const { keep, remove, builtIn, asked } = saved.kernels[0];
  expect(keep.find(({ name }) => name === "xfs").reasons).toEqual([
    { kind: "fstab", from: "/etc/fstab", line: 1, request: "fs-xfs" },
    {
      kind: "softdep",
      from: "jbd2",
      parent: "jbd2",
      request: "fs-xfs",
      through: { from: "/etc/modprobe.d/a.conf", line: 1 },
    },
  ]);
  expect(keep.find(({ path }) => path === "kernel/fs/ext4.ko").hiddenBy).toBe("updates/ext4.ko");
  expect(remove.find(({ name }) => name === "stp").veto.by).toEqual({ drop: "stp" });
  expect(builtIn.map(({ name }) => name)).toEqual(["crc16"]);
  expect(asked).toContainEqual({ name: "fat", is: "file", dependents: ["vfat"] });
  expect(new Set(saved.kernels.flatMap((kernel) => kernel.asked.map(({ is }) => is))).size).toBe(4);
});

test.each(Object.entries({ screen: SCREEN, ...PRINTED_FORMATS, ...FILE_FORMATS }))(
  "the format %s is the same from a saved result, with the image gone",
  async (name, format) => {
    const { render } = await format.load();
    // An lsmod is of one kernel.
    const shown = (plan) => render(name === "as-lsmod" ? { ...plan, kernels: plan.kernels.slice(0, 1) } : plan, VIEW);
    expect(shown(saved)).toBe(shown(result));
    expect(shown(saved)).toContain("constructor");
  },
);

test("so is why", () => {
  expect(whyLines(saved)).toEqual(whyLines(result));
  expect(whyLines(saved)).toContain("  also a soft dependency of jbd2, as fs-xfs, by /etc/modprobe.d/a.conf:1");
});

test("the public JSON has only its promised keys", () => {
  const plan = publicPlan(saved);
  const keysOf = (items) => [...new Set(items.flatMap(Object.keys))].join(" ");
  const keep = plan.kernels.flatMap((kernel) => kernel.keep);
  expect(keysOf([plan])).toBe("schema kernels firmware unknownPrograms warnings warningCodes");
  expect(keysOf(plan.kernels)).toBe("version keep remove builtIn lost");
  expect(keysOf(keep)).toBe("name path bytes reasons");
  expect(keysOf(keep.flatMap(({ reasons }) => reasons))).toBe("kind from");
  expect(keysOf(plan.kernels.flatMap(({ remove }) => remove))).toBe("name path bytes");
});
