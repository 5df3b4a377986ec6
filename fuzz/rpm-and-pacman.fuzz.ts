import { readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";
import { beforeAll, test } from "vitest";
import { bufferBytes } from "../src/image/bytes/bytes.ts";
import { withWorkspace } from "../src/image/bytes/workspace.ts";
import { openPackageDatabase } from "../src/packages/index.ts";
import { ndb } from "../src/packages/rpm/ndb.ts";
import { editedHeader, readPackage } from "../src/packages/rpm/package.ts";
import { openRpm } from "../src/packages/rpm/payload.ts";
import { memoryImage } from "../test/support/memory-image.ts";
import { buildRpm, installedRoot, pacmanWith, rpmWith, strippedRpm } from "../test/support/rpm-and-pacman.ts";
import { scratch } from "../test/support/system.ts";
import { put } from "../test/support/tree.ts";
import { fuzz } from "./damage.ts";

const RPM = "/usr/lib/sysimage/rpm";
const CORE = "/var/lib/pacman/local/kernel-core-6.1-1";
const roots = {};
let folder;

beforeAll(async () => {
  for (const [name, manager] of Object.entries({
    ndb: await rpmWith("ndb"),
    sqlite: await rpmWith("sqlite"),
    pacman: pacmanWith(),
  })) {
    const installed = await installedRoot(manager);
    [roots[name], folder] = [installed.root, `/${installed.folder}`];
  }
});

/** All that a plan, a check, a prune and a restore ask of a database. */
async function use(files) {
  const image = memoryImage({ ...files, [`${folder}/modules.dep`]: "new", [`${folder}/kernel/new.ko`]: "new" });
  const database = openPackageDatabase(image);
  database.owners("/modules/");
  database.inventory(/\/usr\/share\/doc\//);
  await database.verify(() => true);
  await database.recordChanges([folder, folder.slice("/usr".length)]);
  await database.recordRestored([{ name: "kernel-core", paths: [`${folder}/kernel/new.ko`] }]);
}

test.for([
  ["ndb", `${RPM}/Packages.db`, 1],
  ["sqlite", `${RPM}/rpmdb.sqlite`, 0.1],
])("in this process: rpm's %s", ([name, path, share]) =>
  fuzz(name, readFileSync(roots[name] + path), (bytes) => use({ [path]: bytes }), { share }),
);

test("in this process: an installed package's header", async () => {
  const [, header] = ndb.read(memoryImage({ "/db": readFileSync(`${roots.ndb}${RPM}/Packages.db`) }), "/db").values();
  const index = `${folder.slice("/usr".length)}/modules.dep`;
  const edit = (bytes) => {
    const read = readPackage(1, bytes);
    for (const path of read.paths) read.digestOf(path);
    const changes = { package: read, dropped: new Set(read.paths.slice(1, 4)), rewritten: [index], added: read.absent };
    readPackage(
      1,
      editedHeader(memoryImage({ [index]: "x".repeat(70_000) }), changes, () => true),
    );
  };
  await fuzz("rpm header", header, edit, { keepsSize: true, share: 5 });
});

test.for(["whole", "stripped"])("in this process: a .rpm with a %s archive", async (kind) => {
  const trees = { folder: scratch() };
  put(join(trees.folder, "odd/opt"), { a: "one", b: { link: "a" } });
  const file = await buildRpm(trees, "odd", { payload: "w.ufdio" });
  const read = (bytes) =>
    withWorkspace(async (workspace) => {
      const { image } = await openRpm(bufferBytes("it", bytes), workspace);
      for (const path of image.walk("/").keys()) image.read(path);
    });
  await fuzz(`${kind} rpm`, readFileSync(kind === "whole" ? file : strippedRpm(file, ["a", "b"])), read, {
    keepsSize: true,
  });
});

test.for([`${CORE}/files`, `${CORE}/mtree`, "/etc/pacman.conf"])("in this process: pacman's %s", async (path) => {
  const stored = (file) => readFileSync(roots.pacman + file);
  const files = {
    [`${CORE}/files`]: stored(`${CORE}/files`),
    [`${CORE}/mtree`]: gunzipSync(stored(`${CORE}/mtree`)),
    "/etc/pacman.conf": `${stored("/etc/pacman.conf")}NoExtract = usr/*/[dv]*.zst !*/dummy.*\n`,
  };
  await fuzz(`pacman ${path}`, files[path], (bytes) => use({ ...files, [path]: bytes }));
});
