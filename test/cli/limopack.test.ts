import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { activeLines, KERNEL_PACKAGE, packagedRoot } from "../support/dpkg.ts";
import { checkout, run, sh } from "../support/system.ts";
import { addKernel, dumpTree } from "../support/tree.ts";

const MODULES = {
  "kernel/bt/hci_nokia.ko": { depends: ["uart", "core"] },
  "kernel/bt/core.ko": {},
  "kernel/uart.ko": {},
  "kernel/snd/snd-x.ko": {},
};
const limopack = (root, ...args) => run(join(checkout, "dist/limopack.cjs"), args, { env: { DPKG_ROOT: root } });

test("lists modules and their dependencies, flat or as a tree", async () => {
  const root = await packagedRoot(MODULES);
  expect((await limopack(root, "--use=bt/hci_nokia.ko,snd-x", "-l")).stdout).toBe(
    "kernel/bt/core.ko\nkernel/bt/hci_nokia.ko\nkernel/snd/snd-x.ko\nkernel/uart.ko\n",
  );
  expect((await limopack(root, "-e", "-u", "hci-nokia,uart")).stdout).toMatch(
    /^kernel\/bt\/hci_nokia.ko\n( {2}\\__kernel\/(uart|bt\/core).ko\n){2}kernel\/uart.ko\n$/,
  );
});

test("counts without owners, over every kernel", async () => {
  const root = await packagedRoot(MODULES);
  await addKernel(root, MODULES, { version: "6.2.0" });
  await limopack(root, "-is", "-u", "core");
  await limopack(root, "-iu", "uart,snd_x");
  await run(join(checkout, "dist/limopack.cjs"), ["--root", root, "--install", "--use", "uart"], {
    env: { DPKG_MAINTSCRIPT_PACKAGE: "app" },
  });
  await limopack(root, "-r", "-u", "snd_x");
  for (const version of [undefined, "6.2.0"]) expect(activeLines(root, version)).toEqual(["core:S", "uart:2"]);
});

test("applies: counts are enough, and a broken dependent only warns", async () => {
  const root = await packagedRoot(MODULES);
  await limopack(root, "-i", "-u", "hci_nokia");
  expect(await limopack(root, "-a", "-p", KERNEL_PACKAGE)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("linux-image-amd64 depends on"),
  });
  expect(await sh(`cd "$1"/lib/modules/*; find kernel | sort | xargs`, root)).toBe(
    "kernel kernel/bt kernel/bt/core.ko kernel/bt/hci_nokia.ko kernel/uart.ko\n",
  );
  expect(readFileSync(join(root, "var/lib/dpkg/status"), "latin1")).not.toContain(`Package: ${KERNEL_PACKAGE}`);
});

test.each([
  [["-r", "-u", "uart"], 71],
  [["-i", "-u", "nothing"], 71],
  [["-l", "-u", "nothing"], 71],
  [["-a", "-p", KERNEL_PACKAGE], 71],
  [["-a"], 2],
  [["-ap", KERNEL_PACKAGE, "-u", "uart"], 2],
  [["-ir", "-u", "uart"], 2],
  [["-x"], 2],
])("%j exits %i and changes nothing", async (args, status) => {
  const root = await packagedRoot(MODULES);
  const before = await dumpTree(root);
  expect(await limopack(root, ...args)).toMatchObject({
    status,
    stdout: "",
    stderr: expect.stringMatching(/^limopack: /),
  });
  expect(await dumpTree(root)).toBe(before);
});

test.each([
  [[], /--pkname/],
  [["-h"], /--pkname/],
  [["-v"], /^Version: \d+\.\d+\.\d+\n$/],
])("%j prints about itself", async (args, text) => {
  expect(await limopack("/nowhere", ...args)).toEqual({
    status: 0,
    signal: null,
    stdout: expect.stringMatching(text),
    stderr: "",
  });
});
