import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { bufferBytes } from "../src/image/bytes/bytes.ts";
import { withWorkspace } from "../src/image/bytes/workspace.ts";
import { ADB_FILES } from "../src/packages/apk/package-file.ts";
import { emptiedPackages } from "../src/packages/emptied.ts";
import { openPackageDatabase } from "../src/packages/index.ts";
import { IPK_FILES } from "../src/packages/opkg/package-file.ts";
import { adbOf, distribution, FOLDER, yoctoName } from "../test/support/apk-opkg.ts";
import { memoryImage } from "../test/support/memory-image.ts";
import { VERSION } from "../test/support/tree.ts";
import { fuzz } from "./damage.ts";

const HELPER = `opt/db/info/${yoctoName("helper")}`;
const REMOVED = "var/lib/kmodtrim/removed-modules";

test.each([
  ["Alpine", "lib/apk/db/installed"],
  ["OpenWrt with apk", "lib/apk/db/installed"],
  ["OpenWrt with apk", "lib/apk/packages/kmod-net-lib.list"],
  ["OpenWrt with opkg", "usr/lib/opkg/info/kmod-net-lib.files-sha256sum"],
  ["OpenWrt with opkg", REMOVED],
  ["Yocto", "opt/db/status"],
  ["Yocto", "etc/opkg/opkg.conf"],
  ["Yocto", `${HELPER}.list`],
])("in this process: %s's %s", async (name, file) => {
  const { root, packages } = await distribution(name);
  const paths = readdirSync(root, { recursive: true }).filter((path) => statSync(join(root, path)).isFile());
  const files = Object.fromEntries(paths.map((path) => [`/${path}`, readFileSync(join(root, path))]));
  files[`/${REMOVED}`] = `# a header\nkmod-net /${FOLDER}/other.ko\n`;
  const isHelper = (path) => path.endsWith("/helper.ko");
  const [helper, owner] = [Object.keys(files).find(isHelper), packages.find((each) => each.files.some(isHelper)).name];

  await fuzz(`${name} ${file}`, Buffer.from(files[`/${file}`]), async (bytes) => {
    const image = memoryImage({ ...files, [`/${file}`]: bytes });
    const database = openPackageDatabase(image);
    database.inventory(/\0/)?.changeOf("/etc/site.conf")?.(bytes);
    await database.verify(() => true);
    emptiedPackages(image, database, [{ kept: [], removed: [{ file: helper }] }]);
    image.remove(helper);
    await database.recordChanges([`/${FOLDER}`]);
    database.sourceOf({ version: VERSION, folder: `/${FOLDER}` }, "helper.ko");
    image.write(helper, files[helper]);
    await database.recordRestored([{ name: owner, paths: [helper] }]);
  });
});

const readAll = (format, name) => (bytes) =>
  withWorkspace(async (workspace) => {
    const file = await format.fromBytes(bufferBytes(name, bytes), { workspace, warn: () => {} });
    for (const path of file?.image.walk("/").keys() ?? []) file.image.read(path);
  });

test("in this process: a package of apk-tools 3", async () => {
  const { root, packages } = await distribution("OpenWrt with apk");
  await fuzz(
    "ADB",
    adbOf(
      root,
      packages.find(({ name }) => name === "kmod-main"),
    ),
    readAll(ADB_FILES, "a.apk"),
  );
});

test("an .ipk that is an ar archive", async () => {
  const file = await (await distribution("Yocto")).packageFile(yoctoName("helper"));
  await fuzz("ipk", readFileSync(file), readAll(IPK_FILES, "a.ipk"), { share: 0.2 });
});
