import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { repackKernels } from "../../src/operations/repack.ts";
import { buildDeb, dpkgIn, kernelDeb, packagedRoot } from "../support/dpkg.ts";
import { KMODTRIM, kmodtrim, succeed } from "../support/kmodtrim.ts";
import { checkout, copyOf, must, scratch, sh } from "../support/system.ts";
import { addKernel, dumpTree, put, VERSION } from "../support/tree.ts";

const NEXT = "6.2.0-test";
const OLD = {
  "kernel/disk.ko": {},
  "kernel/fs/vfat.ko": { alias: "fs-vfat" },
  "kernel/net/can.ko": {},
  "kernel/net/nic.ko": { alias: "pci:nic" },
  "kernel/sound/snd.ko": {},
  "kernel/spare.ko": {},
};
/** disk has gained a dependency, and nic has another name. */
const NEW = {
  "kernel/disk.ko": { depends: ["ring"] },
  "kernel/ring.ko": {},
  "kernel/fs/vfat.ko": { alias: "fs-vfat" },
  "kernel/net/can.ko": {},
  "kernel/net/nic2.ko": { alias: "pci:nic" },
  "kernel/sound/snd.ko": {},
  "kernel/spare.ko": {},
};
const KEPT = ["can", "disk", "nic2", "ring", "vfat"];

let image;
let stock;

beforeAll(async () => {
  image = await packagedRoot(OLD, {
    files: { "etc/fstab": "/dev/sda1 /card vfat defaults\n", "var/lib/kmodtrim/claims/base": "can\n" },
  });
  await prune(image, { keep: ["disk", "nic"] });
  stock = await kernelDeb(NEXT, NEW, {
    files: { [`boot/vmlinuz-${NEXT}`]: "kernel", "DEBIAN/postinst": `#!/bin/sh\ndepmod -b "$DPKG_ROOT" ${NEXT}\n` },
  });
});

const contents = (deb) => must("dpkg-deb", ["--contents", deb]);
const modulesIn = async (deb) => ((await contents(deb)).match(/\w+(?=\.ko(\.\w+)?$)/gm) ?? []).sort();

async function repack(debs, options = {}, root = image) {
  const output = join(scratch(), [debs].flat().length > 1 ? "out" : "slim.deb");
  return { output, ...(await repackKernels([debs].flat(), root, { output, ...options })) };
}

/** Unpacks a package, and fails unless its md5sums has exactly its files, with their sums. */
async function unpackVerified(deb) {
  const folder = join(scratch(), "unpacked");
  await sh(
    `dpkg-deb -R "$1" "$2"; cd "$2"
    diff <(find ./* -path ./DEBIAN -prune -o -type f -printf '%p\\n' | cut -c3- | xargs md5sum | sort) <(sort DEBIAN/md5sums)`,
    deb,
    folder,
  );
  return folder;
}

test("a package keeps what the image's selection, claims and configuration need, and all else as it was", async () => {
  const before = await dumpTree(image);
  const { output, warnings } = await repack(stock);
  expect([await modulesIn(output), warnings]).toEqual([KEPT, []]);
  expect(await dumpTree(image)).toBe(before);

  const [was, is] = [await unpackVerified(stock), await unpackVerified(output)];
  expect(await sh(`diff -r -x md5sums "$1" "$2" | sed "s|$1|stock|g; s|$2|slim|g" || true`, was, is)).toBe(
    [
      "diff -r -x md5sums stock/DEBIAN/control slim/DEBIAN/control",
      "6a7,8",
      "> Kmodtrim-Pruned: yes",
      "> X-Kmodtrim-Pruned: yes",
      `Only in stock/lib/modules/${NEXT}/kernel: sound`,
      `Only in stock/lib/modules/${NEXT}/kernel: spare.ko`,
      `Only in slim/lib/modules/${NEXT}: modules.repacked`,
      "",
    ].join("\n"),
  );
  const stockLines = (await contents(stock)).split("\n");
  expect((await contents(output)).split("\n").filter((line) => !stockLines.includes(line))).toEqual([
    expect.stringMatching(/^-rw-r--r-- 0\/0 .*modules\.repacked$/),
  ]);
});

test("the bytes depend neither on the hour, the umask, xz's settings, nor the image's format", async () => {
  const { output } = await repack(stock);
  const cwd = scratch();
  await must("tar", ["-C", image, "-czf", "image.tar.gz", "."], { cwd });
  await sh(
    `sleep 1; umask 077; cd "$1"; XZ_OPT=-1e "$2" repack "$3" --for - -o - <image.tar.gz >again.deb`,
    cwd,
    KMODTRIM,
    stock,
  );
  expect(readFileSync(join(cwd, "again.deb"))).toEqual(readFileSync(output));
});

test("the command prints what it wrote, or JSON", async () => {
  const cwd = scratch();
  expect(await succeed(["repack", stock, "--for", image, "-o", "slim.deb"], { cwd })).toBe(
    `${NEXT}: 7 modules, 0.0 MB -> 5 modules, 0.0 MB\n  wrote slim.deb: 0.0 MB -> 0.0 MB\n`,
  );
  const result = JSON.parse(await succeed(["repack", stock, "--for", image, "-o", "new/", "--json"], { cwd }));
  const output = `new/linux-image-${NEXT}.deb`;
  expect(result.kernels.map(({ version, keep }) => [version, keep.map(({ name }) => name).sort()])).toEqual([
    [NEXT, KEPT],
  ]);
  expect(result.packages).toEqual([
    {
      name: `linux-image-${NEXT}`,
      version: "2",
      from: stock,
      output,
      isRepacked: true,
      stockBytes: readFileSync(stock).length,
      bytes: readFileSync(join(cwd, output)).length,
    },
  ]);
});

test("on the device, check passes and the hook and later prunes respect the flags of the repack", async () => {
  const { output } = await repack(stock, { keep: ["snd"], drop: ["vfat"] });
  const root = await copyOf(image);
  await dpkgIn(root, "-i", output);
  const kept = async (options = {}) =>
    (await plan(root, { kernel: NEXT, ...options })).kernels[0].keep.map(({ name }) => name).sort();
  expect(await kmodtrim(["check", root])).toMatchObject({ status: 0, stderr: "" });
  expect(await kmodtrim(["hook", "run", "--root", root, "--kernel", NEXT])).toMatchObject({ status: 0, stderr: "" });
  expect(await kept()).toEqual(["can", "disk", "nic2", "ring", "snd"]);
  expect(await kept({ drop: ["snd"] })).toEqual(["can", "disk", "nic2", "ring"]);
  expect(await succeed(["why", root, "snd", "--kernel", NEXT])).toContain("kept by repack");

  expect(await kmodtrim(["restore", root, "spare", "--from", output])).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`was repacked by kmodtrim, and lacks most of its modules; give the stock package`),
  });
  await succeed(["restore", root, "spare", "--from", stock]);
  expect(await kept()).toContain("spare");
});

test("an upgrade that keeps the package's name is planned from the new files alone", async () => {
  const deb = await kernelDeb(VERSION, NEW);
  expect(await modulesIn((await repack(deb)).output)).toEqual(KEPT);
});

test("compressed modules below /usr/lib are kept as they are, and a packaged index is made anew", async () => {
  const modules = Object.fromEntries(Object.entries(NEW).map(([path, fields]) => [`${path}.xz`, fields]));
  const { output } = await repack(await kernelDeb(NEXT, modules, { top: "usr/lib", index: true }));
  const index = readFileSync(join(await unpackVerified(output), `usr/lib/modules/${NEXT}/modules.dep`), "utf8");
  expect(index.match(/\w+(?=\.ko\.xz:)/g).sort()).toEqual(KEPT);
  expect(await modulesIn(output)).toEqual(KEPT);
});

test("an image that was pruned with --device-trees gets only its board's tree", async () => {
  const tree = readFileSync(join(checkout, "test/stored/format-1/board.dtb"));
  const other = Buffer.from(tree.toString("latin1").replaceAll("acme,", "else,"), "latin1");
  const trees = (version) => ({
    [`usr/lib/linux-image-${version}/acme/board.dtb`]: tree,
    [`usr/lib/linux-image-${version}/else/other.dtb`]: other,
  });
  const root = await packagedRoot(OLD, { files: trees(VERSION) });
  await prune(root, { keep: ["disk"], dtb: ["board"], deviceTrees: true });
  const { output, deviceTrees } = await repack(await kernelDeb(NEXT, NEW, { files: trees(NEXT) }), {}, root);
  await unpackVerified(output);
  expect((await contents(output)).match(/\w+\.dtb|else/g)).toEqual(["board.dtb"]);
  expect([...deviceTrees.keep, ...deviceTrees.remove].map(({ path }) => path)).toEqual(
    Object.keys(trees(NEXT)).map((path) => `/${path}`),
  );
});

test("a driver that is new to an image whose firmware was pruned is said to lack its own", async () => {
  const drivers = { "kernel/disk.ko": { firmware: "unpublished.bin" }, "kernel/snd.ko": { firmware: "snd.bin" } };
  const deb = await kernelDeb(NEXT, drivers, { files: { [`lib/modules/${NEXT}/modules.builtin.modinfo`]: "" } });
  const codes = async (options) => {
    const root = await packagedRoot(drivers, { files: { "lib/firmware/snd.bin": "x" } });
    await prune(root, { keep: ["disk"], firmware: "safe", ...options });
    const { warningCodes } = await repack(deb, { keep: ["snd"] }, root);
    return warningCodes.filter((code) => code === "firmware-missing");
  };
  expect([await codes({}), await codes({ keepFirmware: ["snd.bin"] })]).toEqual([["firmware-missing"], []]);
});

test("what an added module of the old kernel depends on stays for the day that it is built", async () => {
  const root = await packagedRoot({ ...OLD, "updates/dkms/acme.ko": { depends: ["snd"] } });
  await prune(root, { keep: ["acme"] });
  const { output, warnings } = await repack(stock, {}, root);
  expect([await modulesIn(output), warnings]).toEqual([["snd"], [`--keep acme: kernel ${NEXT} has no module acme`]]);
});

describe("a kernel in several packages", () => {
  /** disk is in the extra package, and ring, which it needs, in the main one. */
  async function split(version) {
    const whole = scratch();
    await addKernel(whole, NEW, { version, index: false });
    const build = (name, edit) => buildDeb(`${name}-${version}`, "2", {}, { edit });
    const extra = await build("linux-modules-extra", (folder) =>
      sh(
        `cd "$1"; cp --parents lib/modules/*/kernel/{disk,spare}.ko "$2"; rm lib/modules/*/kernel/{disk,spare}.ko`,
        whole,
        folder,
      ),
    );
    const main = await build("linux-modules", (folder) => must("cp", ["-a", join(whole, "lib"), folder]));
    return {
      main,
      extra,
      binary: await build("linux-image", (folder) => put(folder, { [`boot/vmlinuz-${version}`]: "" })),
    };
  }

  test("is planned as one, and a package with no modules is copied", async () => {
    const { main, extra, binary } = await split(NEXT);
    const { output, packages } = await repack([binary, extra, main]);
    expect(readdirSync(output)).toHaveLength(3);
    expect(readFileSync(packages[0].output)).toEqual(readFileSync(binary));
    expect(await modulesIn(packages[1].output)).toEqual(["disk"]);
    expect(await modulesIn(packages[2].output)).toEqual(["can", "nic2", "ring", "vfat"]);
    await expect(repack(extra)).rejects.toFailWith(`holds only a part of kernel ${NEXT}`);
  });

  test("is refused in part where the list of modules has a package of its own", async () => {
    const whole = scratch();
    await addKernel(whole, NEW, { version: NEXT, index: false });
    const part = (name, paths, control = "") =>
      buildDeb(
        `linux-${name}-${NEXT}`,
        "2",
        {},
        {
          control,
          edit: (folder) => sh(`cd "$1"; cp -r --parents lib/modules/*/${paths} "$2"`, whole, folder),
        },
      );
    const base = await part("base", "modules.*");
    const modules = await part("modules", "kernel", `Depends: kmod, linux-base-${NEXT} (= 2)\n`);
    await expect(repack(base)).rejects.toFailWith("without its modules;");
    await expect(repack(modules)).rejects.toFailWith(`add the package linux-base-${NEXT}`);
    expect(await modulesIn((await repack([base, modules])).packages[1].output)).toEqual(KEPT);
  });

  test("must come with each package of modules that the image uses", async () => {
    const [root, old] = [await copyOf(image), await split("6.1.5-test")];
    await dpkgIn(root, "-i", old.main, old.extra);
    await expect(repack((await split(NEXT)).main, {}, root)).rejects.toFailWith(`has in linux-modules-extra-${NEXT}`);
  });
});

describe("nothing is written", () => {
  const withoutDisk = () => kernelDeb(NEXT, { "kernel/nic.ko": {}, "kernel/can.ko": {}, "kernel/vfat.ko": {} });
  const edited = async (script) => {
    const copy = await copyOf(stock);
    await sh(script, copy);
    return copy;
  };

  test.each([
    ["for a file that is no package", async () => [await edited(`echo text >"$1"`)], "is no Debian package"],
    ["for no package at all", async () => [[]], "a package's name is missing"],
    ["for a cut download", async () => [await edited(`truncate -s -9000 "$1"`)], "fetch it again"],
    ["for a package that was repacked", async () => [(await repack(stock)).output], "was repacked by kmodtrim"],
    ["for a package that is given twice", async () => [[stock, await copyOf(stock)]], `are both linux-image-${NEXT}`],
    [
      "for a meta package alone",
      async () => [await buildDeb("linux-image-amd64", "2", {}, { control: `Depends: linux-image-${NEXT} (= 2)\n` })],
      `add the package linux-image-${NEXT}`,
    ],
    ["for a kernel that lacks a kept name", async () => [await withoutDisk()], "has nothing for disk"],
    ["for a mistyped name", async () => [stock, { keep: ["sdn"] }], "--keep sdn"],
    [
      "for a warning under --strict",
      async () => [stock, { drop: ["ring"], strict: true }],
      "--strict allows no warning",
    ],
    ["for --emlog where the image has none", async () => [stock, { emlog: true }], "has no emlog"],
    ["for an image that stores no selection", async () => [stock, {}, await packagedRoot(OLD)], "nothing says what"],
    [
      "for another architecture",
      async () => {
        const root = await copyOf(image);
        await sh(`sed -i '0,/Architecture: all/s//Architecture: arm64/' "$1/var/lib/dpkg/status"`, root);
        return [
          await edited(
            `dpkg-deb -R "$1" "$1.d"; sed -i 's/: all/: amd64/' "$1.d/DEBIAN/control"; dpkg-deb -b "$1.d" "$1"`,
          ),
          {},
          root,
        ];
      },
      "is for amd64, and the packages of",
    ],
  ])("%s", async (_, prepare, message) => {
    const [debs, options = {}, root = image] = await prepare();
    const output = join(scratch(), "out");
    await expect(repack(debs, { ...options, output }, root)).rejects.toFailWith(message);
    expect(existsSync(output)).toBe(false);
  });

  test("over the stock package, into no folder, or as one file for several", async () => {
    const copy = await copyOf(stock);
    await expect(repack(copy, { output: copy })).rejects.toFailWith("would overwrite the stock package");
    await expect(repack(copy, { output: join(copy, "..") })).rejects.toFailWith("would overwrite the stock package");
    await expect(repack([stock, copy], { output: join(scratch(), "a.deb") })).rejects.toFailWith("is one file");
    await expect(repack(copy, { output: join(scratch(), "absent/a.deb") })).rejects.toThrow("absent");
    await expect(repack(copy, { output: "/proc/absent/" })).rejects.toThrow("/proc");
    expect(readFileSync(copy)).toEqual(readFileSync(stock));
  });

  test("unless --drop takes back the name that the kernel lacks", async () => {
    expect(await modulesIn((await repack(await withoutDisk(), { drop: ["disk"] })).output)).toEqual([
      "can",
      "nic",
      "vfat",
    ]);
  });
});

test.for(["control", "md5sums"])("a %s file that is far too large is refused", async (name) => {
  const folder = scratch();
  await sh(
    `cd "$1"; dpkg-deb -R "$2" tree; (yes ' more' || true) | head -n 3000000 >>"tree/DEBIAN/$3"
    dpkg-deb --nocheck -Zgzip -z1 -b tree large.deb`,
    ...[folder, stock, name],
  );
  await expect(repack(join(folder, "large.deb"))).rejects.toFailWith(
    new RegExp(`${name} file of .*large.deb is larger than`),
  );
});

test("--dry-run plans as a repack does, needs no -o, and writes nothing even with one", async () => {
  const [folder, before] = [scratch(), await dumpTree(image)];
  const args = ["repack", stock, "--for", image];
  const planned = JSON.parse(await succeed([...args, "--dry-run", "--json"]));
  expect(planned).toMatchObject({ outcome: "dry-run", packages: [], kernels: (await repack(stock)).kernels });
  expect(await succeed([...args, "-n", "-o", join(folder, "slim.deb")])).toContain("no package was written");
  expect([readdirSync(folder), await dumpTree(image)]).toEqual([[], before]);
  expect(await kmodtrim(args)).toMatchObject({ status: 2, stderr: expect.stringMatching(/-o.*--dry-run/s) });
  expect((await kmodtrim(["plan", stock, "--keep", "disk"])).stderr).toMatch(/repack .* --dry-run/);
});
