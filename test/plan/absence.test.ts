import { existsSync, renameSync, rmSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { checkImage } from "../../src/operations/check.ts";
import { listModules } from "../../src/operations/inspect.ts";
import { explainModule, planImage } from "../../src/operations/plan.ts";
import { pruneImage } from "../../src/operations/prune.ts";
import { addReferences } from "../../src/operations/references.ts";
import { restoreModules } from "../../src/operations/restore.ts";
import { describeError } from "../../src/support/errors.ts";
import { buildDeb, KERNEL_PACKAGE, packagedRoot } from "../support/dpkg.ts";
import { hostFile, namesOf } from "../support/hardware.ts";
import { KMODTRIM } from "../support/kmodtrim.ts";
import { copyOf, sh } from "../support/system.ts";
import { put, smallRoot, VERSION } from "../support/tree.ts";

const warn = () => {};
const MODULES = {
  "kernel/a.ko": {},
  "kernel/fs/vfat.ko": { alias: "fs-vfat" },
  "kernel/drivers/usb/storage/uas.ko": {},
  "kernel/drivers/usb/storage/ums-karma.ko": {},
};
const whole = await packagedRoot(MODULES);
const DEB = `${KERNEL_PACKAGE}_1_all.deb`;

/** What each command says of vfat, which the image has lost and its fstab needs. */
async function messagesOf(image) {
  const added = [];
  await addReferences(["vfat"], { root: await copyOf(image), warn: (_, message) => added.push(message) });
  return {
    keep: await planImage(image, { keep: ["vfat"] }).catch(describeError),
    fstab: (await planImage(image, { keep: ["a"] })).warnings.join("\n"),
    why: (await explainModule(image, "vfat", { keep: ["a"] }, warn))[0],
    inspect: await listModules(image, { modules: ["vfat"] }, warn).catch(describeError),
    add: added[0],
  };
}

describe("a hint to restore", async () => {
  const folder = dirname(await copyOf(whole));
  const root = join(folder, "Bob's root");
  renameSync(join(folder, "image"), root);
  await pruneImage(root, { keep: ["a"] });
  put(root, { "etc/modules": "vfat\n" });
  const deb = await buildDeb(KERNEL_PACKAGE, "1", {}, { edit: (to) => sh(`cp -a "$1/usr/lib" "$2"`, whole, to) });
  renameSync(deb, join(folder, DEB));
  const paste = (hint) =>
    sh(
      `cd "$1"; program=$2; kmodtrim() { node "$program" "$@"; }; ${/kmodtrim restore .*$/.exec(hint)?.[0]}`,
      folder,
      KMODTRIM,
    );

  test("names the package and its version in every command", async () => {
    const messages = { ...(await messagesOf(root)), check: (await checkImage(root)).findings[0].fix };
    for (const message of Object.values(messages)) {
      expect(message).toContain(`\`apt-get download ${KERNEL_PACKAGE}=1\``);
      expect(message).toMatch(new RegExp(`kmodtrim restore \\S+( root')? vfat --from ${DEB}$`));
    }
  });

  test("can be pasted, for a file image and for a folder", async () => {
    const tar = join(folder, "my image.tar");
    await sh(`tar -C "$1" -cf "$2" .`, root, tar);
    for (const image of [tar, root]) {
      await paste(await planImage(image, { keep: ["drivers/usb/*", "vfat"] }).catch(describeError));
      await paste((await checkImage(image)).findings[0].fix);
      expect(await planImage(image, {})).toMatchObject({ kernels: [{ keep: { length: 4 } }], warnings: [] });
    }
  });

  test("takes the package from apt's cache in the image", async () => {
    const cached = await copyOf(whole);
    await pruneImage(cached, { keep: ["a"] });
    put(cached, { [`var/cache/apt/archives/${DEB}`]: "" });
    await expect(planImage(cached, { keep: ["vfat"] })).rejects.toFailWith(
      `; bring it back with: kmodtrim restore ${cached} vfat --from ${cached}/var/cache/apt/archives/${DEB}`,
    );
  });
});

test("what dpkg never unpacked is not blamed on a prune", async () => {
  const root = await copyOf(whole);
  rmSync(join(root, `lib/modules/${VERSION}/kernel/fs`), { recursive: true });
  put(root, {
    "etc/dpkg/dpkg.cfg.d/slim": "# small\npath-exclude=/lib/modules/*/kernel/*\npath-include=*/a.ko\n",
    "etc/modules": "vfat\n",
  });
  for (const message of Object.values(await messagesOf(root))) {
    expect(message).toContain("dpkg's path-exclude at /etc/dpkg/dpkg.cfg.d/slim:2 keeps vfat out");
    expect(message).not.toContain("earlier prune");
  }
});

test("a preset names the modules that the image has lost, and restore brings them back", async () => {
  const root = await copyOf(whole);
  await pruneImage(root, { keep: ["a"], drop: ["ums_*"] });
  const { warnings } = await pruneImage(root, { preset: ["usb-storage"] });
  expect(warnings).toEqual([
    expect.stringMatching(
      /^--preset usb-storage: an earlier prune removed uas, vfat from .*kmodtrim restore \S+ --preset usb-storage --from/,
    ),
  ]);
  expect((await checkImage(root)).findings).toMatchObject([
    { message: "uas, vfat are missing, so this may fail: --preset usb-storage (preset)" },
  ]);
  await restoreModules(root, [], { from: whole, preset: ["usb-storage"], warn });
  const again = await pruneImage(root, {});
  expect([namesOf(again), again.warnings, again.outcome]).toEqual([["a", "uas", "vfat"], [], "pruned"]);
});

test.each(["vfat", "fs/", "v*", "fs-vfat"])(
  "a second prune doesn't miss what --drop %s took out of the lsmod",
  async (drop) => {
    const root = await copyOf(whole);
    const options = { lsmod: [hostFile("lsmod", "a\nvfat\n")], drop: [drop] };
    await pruneImage(root, options);
    expect(existsSync(join(root, `lib/modules/${VERSION}/kernel/fs`))).toBe(false);
    for (const again of [options, {}]) expect((await pruneImage(root, again)).warnings).toEqual([]);
  },
);

test.each([
  ["usr/lib/opkg/status", "opkg's lists"],
  ["var/lib/opkg/info/kernel.list", "opkg's lists"],
  ["var/lib/rpm/Packages", "rpm's lists"],
  ["usr/lib/sysimage/rpm/rpmdb.sqlite", "rpm's lists"],
  ["usr/lib/apk/db/installed", "apk's lists"],
  ["usr/bin/dpkg", "has dpkg but not its database"],
])("%s means lists of files that go stale", async (path, text) => {
  const root = await smallRoot(MODULES, { files: { [path]: "" } });
  const warnings = [];
  const prune = () => pruneImage(root, { keep: ["a"] }, (...warning) => warnings.push(warning));
  await prune();
  await prune();
  expect(warnings).toEqual([["foreign-packages", expect.stringContaining(text)]]);
});

test.each([
  ["ID=poky", "FILE"],
  ["ID=raspbian\nID_LIKE=debian", `linux-image-${VERSION}.deb`],
])("a root with no database and %j is told to restore from %s", async (release, file) => {
  const root = await smallRoot(MODULES, { files: { "etc/os-release": `${release}\n` } });
  await pruneImage(root, { keep: ["a"] });
  await expect(pruneImage(root, { keep: ["vfat"] })).rejects.toMatchObject({
    hint: expect.stringContaining(`--from ${file}`),
  });
});
