import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { deflateRawSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { adbOf, distribution, FOLDER, yoctoName } from "../support/apk-opkg.ts";
import { packagedRoot } from "../support/dpkg.ts";
import { MODULES } from "../support/images.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { scratch, sh } from "../support/system.ts";
import { dumpTree, put, VERSION } from "../support/tree.ts";

const KEEP = { keep: ["wanted"] };
const free = (name) => ({ name, neededBy: [] });
const hintFor = async (root, ...names) => (await kmodtrim(["plan", root, "--keep", names.join(",")])).stderr;

describe("emptied packages", () => {
  test.each(["OpenWrt with opkg", "OpenWrt with apk"])(
    "%s: the summary tells the free from the needed",
    async (name) => {
      const { root } = await distribution(name);
      const lines = [
        "The build could leave out 2 emptied packages: kmod-net, kmod-net-lib.",
        "The build could leave out 1 emptied package if player didn't depend on it: kmod-sound.",
      ].join("\n");
      for (const _ of ["first", "again"]) expect(await succeed(["prune", root, "--keep", "wanted"])).toContain(lines);
    },
  );

  test("Yocto: a dependency counts through another name, and through an emptied package", async () => {
    const made = await distribution("Yocto");
    made.packages.push({
      name: "group",
      version: "1",
      files: [],
      depends: [`other | ${yoctoName("spare_one")} (>= 1)`],
    });
    made.record();
    const emptied = [
      { name: yoctoName("helper"), neededBy: ["group"] },
      { name: yoctoName("soft"), neededBy: ["player"] },
      { name: yoctoName("spare_one"), neededBy: ["group"] },
    ];
    expect((await prune(made.root, { ...KEEP, dryRun: true })).emptiedPackages).toEqual(emptied);
    await prune(made.root, KEEP);
    expect((await prune(made.root, KEEP)).emptiedPackages).toEqual(emptied);
  });

  test.each([
    ["etc/modules.d/net", "base debug=1\n"],
    ["etc/hotplug.d/net/10-own", "#!/bin/sh\n"],
  ])("one whose %s is still of use stays, and holds what it depends on", async (file, text) => {
    const made = await distribution("OpenWrt with opkg");
    put(made.root, { [file]: text });
    made.packages.find(({ name }) => name === "kmod-net").files.push(file);
    made.record();
    expect((await prune(made.root, KEEP)).emptiedPackages).toEqual([
      { name: "kmod-net-lib", neededBy: ["kmod-net"] },
      { name: "kmod-sound", neededBy: ["player"] },
    ]);
  });

  test("dpkg has them too, and hints name them; a kernel in one package has none", async () => {
    const root = await packagedRoot(MODULES);
    expect(await prune(root, { ...KEEP, dryRun: true })).not.toHaveProperty("emptiedPackages");
    const name = yoctoName("spare");
    await sh(
      `cd "$1/var/lib/dpkg"; sed -i /spare/d info/linux-image-6*
      printf 'Package: %s\\nStatus: install ok installed\\nArchitecture: all\\nVersion: 7\\n\\n' "$2" >>status
      printf '/%s\\n' "$3/kernel" "$3/kernel/net/spare.ko" >"info/$2.list"`,
      ...[root, name, FOLDER],
    );
    expect((await prune(root, KEEP)).emptiedPackages).toEqual([free(name)]);
    expect(await hintFor(root, "spare")).toContain(`spare --from ${name}_7_all.deb`);
  });
});

test.each([
  ["Alpine", "`apk fetch linux-lts`, and", ["linux-lts-6.1.0-r1.apk"]],
  ["OpenWrt with apk", "`apk fetch kmod-net`, get", ["kmod-net-6.1.0-r1.apk", "kmod-net-lib-6.1.0-r1.apk"]],
  [
    "OpenWrt with opkg",
    "`opkg download kmod-net`",
    ["kmod-net_6.1.0-r1_x86_64.ipk", "kmod-net-lib_6.1.0-r1_x86_64.ipk"],
  ],
  [
    "Yocto",
    `\`opkg download ${yoctoName("spare_one")}\``,
    ["spare_one", "helper"].map((name) => `${yoctoName(name)}_6.1.0-r1_x86_64.ipk`),
  ],
])("%s: a hint names the packages that a lost module needs", async (name, command, files) => {
  const { root } = await distribution(name);
  await prune(root, KEEP);
  const hint = await hintFor(root, "spare_one");
  expect(hint).toContain(command);
  expect(hint).toContain(`kmodtrim restore ${root} spare_one --from ${files.join(" --from ")}\n`);
});

test.each([
  ["OpenWrt with apk", ["kmod-net", "kmod-net-lib"], "kmod-sound-6.1.0-r1.apk"],
  ["OpenWrt with opkg", ["kmod-net", "kmod-net-lib"], "kmod-sound_6.1.0-r1_x86_64.ipk"],
  ["Yocto", ["spare_one", "helper"].map(yoctoName), `${yoctoName("soft")}_6.1.0-r1_x86_64.ipk`],
])("%s: a restore says which packages it lacks, and takes none of another build", async (name, [own, needed], soft) => {
  const made = await distribution(name);
  const { root } = made;
  const [first, second, later] = await Promise.all([
    made.packageFile(own),
    made.packageFile(needed),
    made.packageFile(needed, name === "Yocto" ? { version: "6.1.0-r2" } : { kernel: "6.1.0~ffff-r1" }),
  ]);
  await prune(root, KEEP);
  const before = await dumpTree(root);
  const restore = (...files) => kmodtrim(["restore", root, ...files.flatMap((file) => ["--from", file])]);
  expect((await restore(first)).stderr).toMatch(
    new RegExp(`spare_one can't load without helper, .* --from ${needed}[-_]6`, "s"),
  );
  expect((await restore(later)).stderr).toMatch(/is of a build with kernel\S* 6.1.0(-r2|~ffff-r1), and /);
  expect((await kmodtrim(["restore", root, "soft", "--from", first])).stderr).toContain(`soft --from ${soft}`);
  expect(await dumpTree(root)).toBe(before);

  const { status, stderr } = await restore(first, second);
  expect([status, stderr]).toEqual([0, expect.stringMatching(new RegExp(`may also load soft, .* --from ${soft}`))]);
  const { restored } = JSON.parse(readFileSync(join(root, "var/lib/kmodtrim/selection.json"), "utf8"));
  expect(restored).toEqual(["helper", "spare_one"]);
});

test("a preset says what the given packages lack of it", async () => {
  const made = await distribution("OpenWrt with opkg");
  const file = await made.packageFile("kmod-sound");
  await prune(made.root, KEEP);
  put(made.root, { "var/lib/kmodtrim/removed-modules": `kmod-net-lib /${FOLDER}/usb-storage.ko\n` });
  const { stderr } = await kmodtrim(["restore", made.root, "--preset", "usb-storage", "--from", file]);
  expect(stderr).toMatch(/partly-restored.* may also load usb_storage, .* --from kmod-net-lib_6/);
});

describe("package files", () => {
  test("apk-tools 3's, in each compression, and damaged", async () => {
    const made = await distribution("OpenWrt with apk");
    const adb = adbOf(
      made.root,
      made.packages.find(({ name }) => name === "kmod-net-lib"),
    );
    const stock = readFileSync(join(made.root, FOLDER, "helper.ko"));
    const file = join(scratch(), "a.apk");
    const restore = async (...parts) => {
      await prune(made.root, { ...KEEP, reset: true });
      writeFileSync(file, Buffer.concat(parts.map((part) => Buffer.from(part))));
      return (await kmodtrim(["restore", made.root, "--from", file])).stderr;
    };
    writeFileSync(file, adb);
    await sh(`zstd -q "$1"`, file);
    for (const parts of [[adb], ["ADBc\x01\x09", deflateRawSync(adb)], ["ADBc\x02\x03", readFileSync(`${file}.zst`)]]) {
      expect(await restore(...parts)).toBe("");
      expect(readFileSync(join(made.root, FOLDER, "helper.ko"))).toEqual(stock);
    }
    expect(await restore(adb.subarray(0, -40))).toContain("is cut short");
    expect(await restore("ADBd", deflateRawSync(adb).subarray(0, -9))).toContain("is damaged or truncated");
    expect(await restore(Buffer.from(adb).fill(1, adb.length - 30, adb.length - 20))).toContain(
      "doesn't have the hash",
    );
    expect(await restore("ADBc\x07\x01", adb)).toContain("unpack it with apk extract");
    expect(await restore("ADB.indx")).toContain("but no package");
  });

  test.each([
    ["Alpine", "linux-lts"],
    ["OpenWrt with opkg", "kmod-sound"],
    ["Yocto", `kernel-module-soft-${VERSION}`],
  ])("%s: one that is cut short changes nothing", async (name, packageName) => {
    const made = await distribution(name);
    const file = await made.packageFile(packageName);
    await prune(made.root, KEEP);
    const before = await dumpTree(made.root);
    writeFileSync(file, readFileSync(file).subarray(0, -100));
    const { status, stderr } = await kmodtrim(["restore", made.root, "--from", file]);
    expect([status, stderr]).toEqual([1, expect.stringContaining(`${file} is damaged or truncated`)]);
    expect(await dumpTree(made.root)).toBe(before);
  });
});
