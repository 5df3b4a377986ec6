import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { directoryImage } from "../../src/image/formats/directory/storage.ts";
import { openPackageDatabase, warnOfStaleLists } from "../../src/packages/index.ts";
import { KERNEL_PACKAGE, packagedRoot } from "../support/dpkg.ts";
import { put, smallRoot, VERSION } from "../support/tree.ts";

const MODULES = { "kernel/a.ko": {} };
const FOLDER = `/usr/lib/modules/${VERSION}`;
const INFO = "var/lib/dpkg/info";
const RPM = { "var/lib/rpm/rpmdb.sqlite": "" };
const databaseOf = (root) => openPackageDatabase(directoryImage(root));

test("an owner is found by the real path, through a merged /usr and a diversion", async () => {
  const root = await packagedRoot(MODULES);
  put(root, {
    [`${INFO}/extra.list`]: "/lib/b.ko\n",
    "var/lib/dpkg/diversions": "/lib/b.ko\n/lib/b.ko.stock\nother\n",
  });
  const owners = databaseOf(root).owners(".ko");
  const listed = `/lib/modules/${VERSION}/kernel/a.ko`;
  expect(owners.get(`${FOLDER}/kernel/a.ko`)).toEqual({ name: KERNEL_PACKAGE, listed });
  expect([owners.get("/usr/lib/b.ko.stock")?.name, owners.get("/usr/lib/b.ko")]).toEqual(["extra", undefined]);
});

test("a glob is matched against a package's whole name, less its architecture", async () => {
  const root = await packagedRoot(MODULES);
  put(root, { [`${INFO}/a-core:amd64.list`]: "/one\n", [`${INFO}/a-core-doc.list`]: "/two\n" });
  expect(databaseOf(root).filesOf("a-*core")).toEqual(["/one"]);
});

test("a restored file is listed in its package's spelling, and only if that is installed", async () => {
  const root = await packagedRoot(MODULES);
  const list = () => readFileSync(join(root, INFO, `${KERNEL_PACKAGE}.list`), "utf8");
  const before = list();
  const image = directoryImage(root);
  image.write(`${FOLDER}/kernel/fs/b.ko`, "b");
  for (const name of [KERNEL_PACKAGE, "absent"])
    await openPackageDatabase(image).recordRestored([{ name, paths: [`${FOLDER}/kernel/fs/b.ko`] }]);
  const folder = `/lib/modules/${VERSION}/kernel/fs`;
  expect(image.readText(`/${INFO}/${KERNEL_PACKAGE}.list`)).toBe(`${before}${folder}\n${folder}/b.ko\n`);
  expect(image.stat(`/${INFO}/absent.list`)).toBeUndefined();
});

test.for([
  ["no database", {}],
  ["a foreign one", RPM],
])("a root with %s has no owners, and records nothing", async ([, files]) => {
  const packages = databaseOf(await smallRoot(MODULES, { files }));
  expect(packages.owners(".ko").size).toBe(0);
  expect(await packages.recordChanges([FOLDER])).toBeUndefined();
  expect(await packages.verify(() => true)).toHaveProperty("unchecked");
});

test("with rpm's database beside it, dpkg's is read and the other is warned of", async () => {
  const root = await packagedRoot(MODULES, { files: RPM });
  const warnings = [];
  warnOfStaleLists(directoryImage(root), (_, text) => warnings.push(text));
  expect(warnings).toEqual([expect.stringContaining("rpm's lists of files are not updated")]);
  expect(databaseOf(root).owners(".ko").has(`${FOLDER}/kernel/a.ko`)).toBe(true);
});
