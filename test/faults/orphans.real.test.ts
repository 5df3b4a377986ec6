// A tool may outlive a run that is killed. Here it waits until the next run is at the same step, and then does its worst.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { isSame, MODULES, made } from "../support/images.ts";
import { KMODTRIM, succeed } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";
import { put, smallRoot, VERSION } from "../support/tree.ts";

const root = await smallRoot(MODULES);
const images = await made(
  `mke2fs -q -t ext4 -d "$1" ext4 16M; tar -C "$1" -cf - . | xz >tar.xz
  mksquashfs "$1" squashfs -quiet -no-progress; mksquashfs "$1" lz4 -comp lz4 -quiet -no-progress`,
  root,
);

/** The first run's `tool` does `early` at once, and `late` just after the second run's has done its work. */
const orphan = (tool, early, late) => `#!/bin/sh
  await() { for try in $(seq 1000); do [ -e "$MARKS/$1" ] && return; sleep 0.02; done; exit 1; }
  PATH=\${PATH#*:}
  case "$1" in -dc | -fP) exec ${tool} "$@"; esac
  if mkdir "$MARKS/first" 2>/dev/null; then
    exec 2>/dev/null; ${early}; touch "$MARKS/started"; await again; (${late}); touch "$MARKS/struck"
  else ${tool} "$@" && touch "$MARKS/again" && await struck
  fi`;

async function killAndRerun(tool, early, late, args) {
  const at = await made("mkdir marks tmp");
  put(at("bin"), { [tool]: orphan(tool, early, late) });
  const env = {
    PATH: `${at("bin")}:${process.env.PATH}:/usr/sbin`,
    MARKS: at("marks"),
    TMPDIR: at("tmp"),
    SOURCE_DATE_EPOCH: "1700000000",
  };
  const child = spawn(process.execPath, [KMODTRIM, ...args], { env, stdio: "ignore" });
  const exited = once(child, "exit");
  while (!existsSync(at("marks/started")) && child.exitCode === null) await setTimeout(20);
  child.kill("SIGKILL");
  expect(await exited).toEqual([null, "SIGKILL"]);
  await succeed(args, { env });
  expect(existsSync(at("marks/struck"))).toBe(true);
}

const LAST = "for file; do :; done";

test.for([
  ["resize2fs", "has it open", "ext4", "exec 5<>image", "yes | head -c 1M >&5", ["--shrink", "1M"]],
  ["debugfs", "opens it later", "ext4", ":", "yes | head -c 1M 1<>image", []],
  ["tar2sqfs", "makes it later", "squashfs", LAST, 'yes | head -c 1M >"$file"', []],
  ["mksquashfs", "makes it later", "lz4", ":", 'yes | head -c 1M >"$2"', []],
  ["xz", "has it as its output", "tar.xz", ":", "yes | head -c 1M", []],
])("an orphaned %s that %s can't reach the next run's image", async ([tool, , image, early, late, flags]) => {
  const at = await made('mkdir result; cp "$1" result/image; cp "$1" unbroken', images(image));
  const args = (file) => [
    ...["prune", file, "--keep", "wanted", "-o", file, ...flags],
    ...(image === "ext4" ? ["--bmap", `${file}.bmap`] : []),
  ];
  await succeed(args(at("unbroken")), { env: { SOURCE_DATE_EPOCH: "1700000000" } });
  await killAndRerun(tool, early, late, args(at("result/image")));
  expect(await isSame(at("result/image"), at("unbroken"))).toBe(true);
  expect(readdirSync(at("result"))).toEqual(image === "ext4" ? ["image", "image.bmap"] : ["image"]);
});

test("an orphaned cp can't reach a file that the next run stages in a folder", async () => {
  const folder = await smallRoot(MODULES);
  const index = `${folder}/lib/modules/${VERSION}/modules.dep`;
  await must("setfattr", ["-n", "user.label", "-v", "kept", index]);
  await killAndRerun("cp", LAST, 'echo orphan >>"$file"', ["prune", folder, "--keep", "wanted"]);
  expect(readFileSync(index, "utf8")).not.toMatch(/orphan|spare/);
  expect(await must("getfattr", ["--only-values", "-n", "user.label", index])).toBe("kept");
  expect(await sh('find "$1" -name "*.kmodtrim-*"', folder)).toBe("");
});

test("a staged file that an earlier release left is cleared", async () => {
  const at = await made("echo half >.out.kmodtrim-new");
  await succeed(["prune", images("ext4"), "--keep", "wanted", "-o", at("out")]);
  expect(readdirSync(at(""))).toEqual(["out"]);
});
