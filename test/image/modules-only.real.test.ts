import { join } from "node:path";
import { expect, test } from "vitest";
import { inChroot, kernelVersion, kmodtrim, realRoot, succeed } from "../support/kmodtrim.ts";
import { checkout, scratch, sh } from "../support/system.ts";
import { put, smallRoot, VERSION } from "../support/tree.ts";

test("a modloop keeps its layout, loses its firmware, and warns of its signature", async () => {
  const root = await smallRoot({ "kernel/a.ko": { firmware: "a.bin" }, "kernel/b.ko": { firmware: "x/b.bin" } });
  put(root, { "lib/modules/firmware/a.bin": "a", "lib/modules/firmware/x/b.bin": "b" });
  const [input, output] = ["modloop-lts", "out"].map((name) => join(scratch(), name));
  await sh('mksquashfs "$1/usr/lib" "$2" -comp xz -quiet -no-progress', root, input);
  const files = async () =>
    (await sh('unsquashfs -l -d "" "$1"', output)).match(/.+/g).filter((path) => !/\/modules\.\w/.test(path));

  const pruned = await kmodtrim(["prune", input, "-o", output, "--keep", "a", "--firmware", "--json"]);
  expect(JSON.parse(pruned.stdout).warningCodes).toEqual(["no-configuration", "stale-signature"]);
  const own = ["", "/.kmodtrim", "/.kmodtrim/selection.json", "/kernel", "/kernel/a.ko"];
  expect(await files()).toEqual([
    "/modules",
    ...own.map((path) => `/modules/${VERSION}${path}`),
    "/modules/firmware",
    "/modules/firmware/a.bin",
  ]);
  await succeed(["check", output]);
  expect((await kmodtrim(["prune", output, "-o", output])).stderr).not.toContain("stale-signature");
  await succeed(["restore", output, "b", "--from", input, "-o", output]);
  expect(await files()).toContain(`/modules/${VERSION}/kernel/b.ko`);
});

test("the running machine's own folder stands for /, through a bind mount too", async () => {
  const root = await realRoot();
  await sh(
    'mkdir "$1/k" "$1/mnt/$3"; cp -r "$2"/{dist,templates,package.json} "$1/k"; cp "$4" "$1/k/node"',
    ...[root, checkout, kernelVersion(root), process.execPath],
  );
  const { stdout, stderr } = await inChroot(
    root,
    `V=${kernelVersion(root)}; mount --bind /lib/modules/$V /mnt/$V
    for folder in /lib/modules/$V /mnt/$V; do /k/node /k/dist/kmodtrim.cjs prune $folder 2>&1 || :; done`,
  );
  expect(stdout.match(/the hardware of \S+/g), stderr).toEqual(["the hardware of /", "the hardware of /"]);
});
