import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { beforeAll, expect, test } from "vitest";
import { MODULES, made } from "../support/images.ts";
import { KMODTRIM, kmodtrim } from "../support/kmodtrim.ts";
import { run } from "../support/system.ts";
import { put, smallRoot } from "../support/tree.ts";
import { objcopyUki } from "../support/uki.ts";

let images;
beforeAll(async () => {
  images = await made(
    `mke2fs -q -t ext4 -d "$1" ext4 4M; gzip <ext4 >ext4.gz; mksquashfs "$1" squashfs -quiet -no-progress
    qemu-img convert -f raw -O qcow2 ext4 qcow2
    tar -C "$1" -cf layer .; umoci init --layout layout; umoci new --image layout:1; umoci raw add-layer --image layout:1 layer
    skopeo --insecure-policy copy -q --dest-compress-format zstd oci:layout:1 oci-archive:oci
    mkfs.erofs --quiet -zlz4 erofs "$1"
    (cd "$1"; find . | cpio --quiet -o -H newc) | lzop >initramfs`,
    await smallRoot({
      ...MODULES,
      // So that modules.alias changes, and is still long enough to be compressed.
      "kernel/net/spare.ko": { alias: "unused" },
      "kernel/lib/base.ko": { alias: Array.from({ length: 400 }, (_, n) => `alias-${n}`) },
    }),
  );
  await objcopyUki({ ".linux": "kernel", ".initrd": readFileSync(images("initramfs")) }, images("uki"));
});

/** A place to prune `image` over an older output, with `script` running before `tool` does its writing. */
async function withTool(image, tool, script) {
  const at = await made("mkdir tmp result; echo older >result/out");
  put(at("bin"), {
    [tool]: `#!/bin/sh\ncase $* in -dc* | check* | *"-O raw"*) ;; *) ${script} ;; esac\nPATH=\${PATH#*:} exec ${tool} "$@"\n`,
  });
  return {
    at,
    args: ["prune", images(image), "--keep", "wanted", "-o", at("result/out")],
    env: { PATH: `${at("bin")}:${process.env.PATH}:/usr/sbin`, TMPDIR: at("tmp"), MARK: at("started") },
  };
}

function expectNoTrace(at) {
  expect([readdirSync(at("tmp")), readdirSync(at("result"))]).toEqual([[], ["out"]]);
  expect(readFileSync(at("result/out"), "utf8")).toBe("older\n");
}

const WRITERS = [
  ["ext4", "debugfs"],
  ["ext4.gz", "debugfs"],
  ["squashfs", "tar2sqfs"],
  ["erofs", "mkfs.erofs"],
  ["initramfs", "lzop"],
  ["qcow2", "qemu-img"],
  ["oci", "zstd"],
  ["uki", "lzop"],
];

test.for(WRITERS)("Ctrl-C while %s is written by %s leaves no trace", async ([image, tool]) => {
  const { at, args, env } = await withTool(image, tool, 'touch "$MARK"; exec sleep 600');
  const child = spawn(process.execPath, [KMODTRIM, ...args], { env, stdio: "ignore" });
  const closed = once(child, "close");
  while (!existsSync(at("started")) && child.exitCode === null) await setTimeout(20);
  child.kill("SIGINT");
  expect(await closed).toEqual([130, null]);
  expectNoTrace(at);
});

test.for(WRITERS)("%s with a failing %s leaves no trace", async ([image, tool]) => {
  const { at, args, env } = await withTool(image, tool, "echo broken >&2; exit 1");
  expect(await kmodtrim(args, { env })).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`${tool} failed: broken`),
  });
  expectNoTrace(at);
});

test("a debugfs that does nothing and says nothing is found out", async () => {
  const { at, args, env } = await withTool("ext4", "debugfs", "exit 0");
  expect((await kmodtrim(args, { env })).stderr).toMatch(
    /did not change .* correctly .*spare.ko is not as it was written/,
  );
  expectNoTrace(at);
});

test("slow work shows progress on a terminal, and nowhere else", async () => {
  const { args, env } = await withTool("ext4", "debugfs", "sleep 1.2");
  const command = [process.execPath, KMODTRIM, ...args].join(" ");
  const [terminal, piped] = await Promise.all([
    run("script", ["-qec", command, "/dev/null"], { env: { ...env, TERM: "xterm" } }),
    kmodtrim(args, { env }),
  ]);
  expect(terminal.stdout).toMatch(/changing \S+: \d+ s/);
  expect(terminal.stdout).toContain("\r\x1b[K6.1.0-test: 3 modules");
  expect(piped).toMatchObject({ status: 0, stderr: "" });
});
