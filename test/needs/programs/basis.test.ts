import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, plan } from "../../../src/index.ts";
import { namesOf } from "../../support/hardware.ts";
import { must } from "../../support/system.ts";
import { smallRoot, VERSION } from "../../support/tree.ts";
import { compiled, programsRoot, started } from "./programs.ts";

const MODULES = {
  "kernel/a.ko": {},
  "kernel/lost/i2c-dev.ko": {},
  "kernel/lost/msr.ko": {},
  "kernel/lost/nbd.ko": {},
};

test.for([
  ["was seen to load it", "/usr/bin/qemu-nbd", "nbd", "error"],
  ["was seen to load it", "/usr/sbin/i2cdetect", "i2c_dev", "error"],
  ["was seen to load it, but may not start", "-/usr/bin/qemu-nbd", "nbd", "warning"],
  ["was never run", "/usr/sbin/rasdaemon", "msr", "warning"],
])("check misses a module of a program that %s (%s)", async ([, command, subject, severity]) => {
  const files = { ...started(command), [command.replace("-/", "/")]: compiled([]) };
  const root = await smallRoot(MODULES, { files });
  rmSync(join(root, "lib/modules", VERSION, "kernel/lost"), { recursive: true });
  await must("depmod", ["-b", root, VERSION]);
  expect(await check(root)).toMatchObject({ ok: severity !== "error", findings: [{ subject, severity }] });
});

test.for([
  ["was run in a trial", "/usr/bin/qemu-nbd", []],
  ["was never run", "/usr/sbin/rasdaemon", ["tun"]],
])("the strings of a program that %s (%s) keep %j", async ([, path, expected]) => {
  const root = await programsRoot({ ...started(path), [path]: compiled(["/dev/net/tun"]) });
  const result = await plan(root, { keep: ["video"] });
  expect(namesOf(result)).toEqual([...expected, "video"]);
  expect(result.unknownPrograms).toEqual([]);
});
