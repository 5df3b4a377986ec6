import { renameSync } from "node:fs";
import { expect, test } from "vitest";
import { kmodtrim } from "../support/kmodtrim.ts";
import { smallRoot } from "../support/tree.ts";

const NAME = "a\nforged\x1b[2J\x9b\u202e\u2028z";
const ESCAPED = String.raw`a\x0aforged\x1b[2J\x9b\u202e\u2028z`;

test("no name starts a line or steers the terminal, and JSON has the real one", async () => {
  const plain = await smallRoot(
    { "kernel/a.ko": { version: NAME } },
    { files: { [`etc/modules-load.d/${NAME}.conf`]: "a\nnone\n" } },
  );
  const root = `${plain}${NAME}`;
  renameSync(plain, root);
  for (const args of [
    ["plan", root, "--keep", "a", "--verbose", "--debug"],
    ["plan", root, "--keep", "a", "--tree", "--debug"],
    ["why", root, "a", "--keep", "a"],
    ["check", root],
    ["inspect", root, "a"],
    ["inspect", root, "-F", "version"],
    ["plan", `${root}/none`],
  ]) {
    const { stdout, stderr } = await kmodtrim(args);
    expect(stdout + stderr, args[0]).toContain(ESCAPED);
    expect(stdout + stderr, args[0]).not.toMatch(/^forged|[^\P{Cc}\n\t]|[\u202e\u2028]/mu);
  }
  const { stdout } = await kmodtrim(["inspect", root, "-F", "version", "--json"]);
  expect(stdout).not.toMatch(/[\x9b\u202e\u2028]/);
  expect(JSON.parse(stdout).kernels[0].modules[0].values).toEqual([NAME]);
});
