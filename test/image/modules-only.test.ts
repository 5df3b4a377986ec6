import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { dpkgIn, KERNEL_PACKAGE, packagedRoot } from "../support/dpkg.ts";
import { hostFile } from "../support/hardware.ts";
import { kmodtrim, planJson, succeed } from "../support/kmodtrim.ts";
import { inTestAll, scratch, sh } from "../support/system.ts";
import { dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";

const MODULES = {
  "kernel/a.ko.gz": { depends: ["b"] },
  "kernel/b.ko.gz": { firmware: "b.bin" },
  "kernel/x/c.ko.gz": {},
};
const root = await smallRoot(MODULES, { index: false });
const KEEP = ["--keep", "a", "--accept", "no-configuration"];

/** A copy of the kernel's folder at `path` in a new folder. */
async function copied(path) {
  const top = scratch();
  await sh('mkdir -p "$(dirname "$2")"; cp -a "$1" "$2"', join(root, "lib/modules", VERSION), join(top, path));
  return top;
}
const modulesIn = (listing) => listing.match(/\w+(?=\.ko)/g).sort();

test.for([
  ...inTestAll([VERSION, VERSION], [VERSION, "."], ["renamed", "renamed"], [`modules/${VERSION}`, "modules"]),
  ["6.1-copy", "6.1-copy"],
  [`modules/${VERSION}`, "."],
  [`lib/modules/${VERSION}`, `lib/modules/${VERSION}`],
])("the folder %s, named as %s, changes only inside", async ([path, named]) => {
  const top = await copied(path);
  const image = join(top, named);
  const outside = () => sh('cd "$1"; find . -path "./$2" -prune -o -print', top, path);
  const before = await outside();
  await succeed(["prune", image, ...KEEP, "--strict"]);
  const pruned = await dumpTree(top);
  expect([modulesIn(pruned), await outside()]).toEqual([["a", "a", "b", "b"], before]);
  expect((await planJson(image)).kernels[0].version).toBe(VERSION);
  await succeed(["prune", image]);
  expect(await succeed(["check", image])).toMatch(/holds only modules.*0 warnings/s);
  expect(await dumpTree(top)).toBe(pruned);
  await succeed(["restore", image, "c", "--from", root]);
  expect(await succeed(["inspect", image, "c"])).toContain("kernel/x/c.ko.gz");
});

test.for([
  [VERSION, "."],
  [".", VERSION],
  [".", `out/${VERSION}`],
])("a tar of %s in %s keeps its layout", async ([within, member]) => {
  const top = await copied(join(within, member));
  const [input, output] = ["in.tgz", "out.tgz"].map((name) => join(scratch(), name));
  await sh('tar -C "$1" -czf "$2" "$3"', join(top, within), input, member);
  await succeed(["prune", input, "-o", output, ...KEEP]);
  const listing = await sh('tar -tf "$1"', output);
  expect(modulesIn(listing)).toEqual(["a", "b"]);
  expect(listing.match(/.+/g).filter((name) => !name.startsWith(`${member}/`))).toEqual([]);
  await succeed(["check", output]);
  await succeed(["restore", output, "--from", input, "-o", output]);
  expect(modulesIn(await sh('tar -tf "$1"', output))).toEqual(["a", "b", "c"]);
});

test.for([
  [[], ["no-configuration"]],
  [["--preset", "software"], ["no-configuration"]],
  [["--preset", "software", "--lsmod", hostFile("lsmod", "Module Size Used by\na 1 0\nb 1 1 a\n")], []],
  [["--no-infer"], []],
])("the warning of no configuration, case %#", async ([flags, codes]) =>
  expect((await planJson(join(await copied(VERSION), VERSION), "--keep", "a", ...flags)).warningCodes).toEqual(codes),
);

test("a flat folder with no index gets none", async () => {
  const folder = join(await copied(VERSION), VERSION);
  await sh('cd "$1"; mv kernel/*.gz .; rm -r kernel modules.order', folder);
  await succeed(["prune", folder, ...KEEP]);
  await succeed(["check", folder]);
  expect(existsSync(join(folder, "modules.dep"))).toBe(false);
});

test.for([
  [["hook", "enable", "--root", "IMAGE"], {}, "has no place for /etc"],
  [["prune", "IMAGE", ...KEEP, "-o", "/nonexistent/out"], {}, "changed in place"],
  [["boot", "IMAGE"], {}, "can't be booted"],
  [["prune", "IMAGE", ...KEEP], { Makefile: "" }, "has no kernel"],
])("%j is refused, and changes nothing", async ([args, files, message]) => {
  const folder = join(await copied(VERSION), VERSION);
  put(folder, files);
  const before = await dumpTree(folder);
  const { status, stderr } = await kmodtrim(args.map((arg) => arg.replace("IMAGE", folder)));
  expect([status > 0, stderr, await dumpTree(folder)]).toEqual([true, expect.stringContaining(message), before]);
});

test("a folder in a root stands for that root", async () => {
  const modules = { "kernel/a.ko": {}, "kernel/b.ko": {}, "kernel/c.ko": {} };
  const [packaged, whole] = [await packagedRoot(modules), await packagedRoot(modules)];
  put(packaged, { "etc/modules": "b\n" });
  const folder = join(packaged, "lib/modules", VERSION);
  await succeed(["prune", folder, "--keep", "a", "--strict"]);
  expect(readdirSync(join(folder, "kernel"))).toEqual(["a.ko", "b.ko"]);
  expect(await dpkgIn(packaged, "--verify")).toBe("");
  await succeed(["check", folder]);
  await succeed(["restore", folder, "--from", whole]);
  expect(await dpkgIn(packaged, "--listfiles", KERNEL_PACKAGE)).toContain("kernel/c.ko");
  expect((await kmodtrim(["restore", folder, "--from", folder])).stderr).toContain("is the image itself");
  expect((await kmodtrim(["prune", folder, "--kernel", "5.0"])).stderr).toContain("leave out --kernel");
});
