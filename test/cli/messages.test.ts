import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { checkout, scratch } from "../support/system.ts";
import { put, smallRoot, VERSION } from "../support/tree.ts";

const MODULES = { "kernel/vfat.ko": { alias: "fs-vfat" }, "kernel/other.ko": {} };
const source = (path) => readFileSync(join(checkout, path), "utf8");

test.for([
  [{ keep: ["vfta"] }, "unknown-name", /no such module or alias$/, "did you mean vfat?"],
  [{}, "no-evidence", /needs$/, expect.stringMatching(/^give --lsmod/)],
  [{ kernel: "7" }, "unknown-name", /has no kernel 7$/, `it has ${VERSION}`],
  [{ preset: [""] }, "usage", /^--preset is empty$/, "name something, or leave it out"],
])("the error for %j has a code, and a hint apart from its message", async ([options, code, message, hint]) => {
  const error = await plan(await smallRoot(MODULES), options).catch((failure) => failure);
  expect(error).toMatchObject({ code, message: expect.stringMatching(message), hint });
});

test.for([
  ["ErrorCode", "src/support/errors.ts", "Errors"],
  ["WARNING_CODES", "src/support/warnings.ts", "Warnings"],
])("the manual explains every %s, and no other", ([type, file, heading]) => {
  const codes = new RegExp(`${type} =([^;]*);`).exec(source(file))[1].match(/(?<=")[a-z-]+(?=")/g);
  const section = source("docs/messages.md")
    .split(/^## /m)
    .find((part) => part.startsWith(heading));
  expect(section.match(/(?<=^\| `)[a-z-]+/gm).sort()).toEqual(codes.sort());
});

test("--debug traces steps, evidence and tools on stderr, and leaves the result alone", async () => {
  const root = await smallRoot(MODULES, { files: { "etc/fstab": "/dev/sda1 /boot vfat defaults 0 0\n" } });
  const folder = scratch();
  put(folder, { "loaded list": "other\n" });
  const args = ["prune", root, "--dry-run", "--lsmod", join(folder, "loaded list")];
  const { stdout, stderr } = await kmodtrim([...args, "--debug"]);
  expect(stdout).toBe(await succeed(args));
  expect(stderr.split("\n").filter((line) => !/^(debug: |warning: |$)/.test(line))).toEqual([]);
  expect(stderr).toContain(`debug: read ${folder}/loaded list\n`);
  expect(stderr).toContain(`debug: read ${root}/etc/fstab\n`);
  expect(stderr).toMatch(new RegExp(`^debug: run depmod -b \\S+ -C \\S+ ${VERSION}$`, "m"));
  expect(stderr).toMatch(new RegExp(`^debug: end reading the evidence for ${VERSION} \\(\\d+ ms\\)$`, "m"));
});

test("every command takes --debug", async () => {
  const commands = (await succeed(["--help"]))
    .match(/(?<=^ {2}kmodtrim )\w+/gm)
    .filter((name) => name !== "completion");
  const absent = join(scratch(), "absent");
  const inRoot = ["--root", absent];
  const needed = {
    ...{ add: ["a", ...inRoot], remove: ["a", ...inRoot], hook: ["enable", ...inRoot], finish: inRoot, presets: [] },
    ...{
      cves: [absent, "--data", absent],
      why: [absent, "a"],
      diff: [absent, absent],
      restore: [absent, "--from", "a"],
      repack: [absent, "--for", absent, "-o", `${absent}.deb`],
      capture: ["--script"],
      snippets: ["a", "--dir", absent],
    },
  };
  expect(commands.length).toBeGreaterThan(14);
  for (const name of commands) {
    const { stderr } = await kmodtrim([name, ...(needed[name] ?? [absent]), "--debug"]);
    expect(stderr).toMatch(new RegExp(`^debug: end kmodtrim ${name} \\(\\d+ ms\\)$`, "m"));
  }
});
