import { beforeAll, describe, expect, test } from "vitest";
import { inspectField } from "../../src/operations/inspect-field.ts";
import { fixtureRoot } from "../support/hardware.ts";
import { inChroot, kernelVersion, realRoot, succeed } from "../support/kmodtrim.ts";
import { checkout, must, sh } from "../support/system.ts";

/** The same modules as kernel13's. Decompressing them takes ten times as long as reading them. */
const PLAIN = "kernel13-plain";

describe("beside kmod's modinfo, on Debian 13", () => {
  let root;
  let all;
  beforeAll(async () => {
    root = await fixtureRoot("kernel13");
    all = sh(`find "$1/usr/lib/modules" -name '*.ko' | LC_ALL=C sort | xargs modinfo -0`, await fixtureRoot(PLAIN));
  });

  test.each([
    ["firmware", "kernel13"],
    ["alias", PLAIN],
    ["depends", PLAIN],
    ["vermagic", PLAIN],
  ])("-F %s, for every module of %s", async (field, kernel) => {
    const ours = await succeed(["inspect", await fixtureRoot(kernel), "-F", field]);
    const values = (await all).split("\0").filter((text) => text.startsWith(`${field}=`));
    expect(values.length).toBeGreaterThan(2000);
    expect(ours.split("\n")).toEqual([...values.map((text) => text.slice(field.length + 1)), ""]);
  });

  test.each([
    "filename",
    "name",
    "parm",
    "parmtype",
    "softdep",
    "sig_id",
    "signer",
    "sig_key",
    "sig_hashalgo",
    "signature",
    "none",
  ])("-F %s, for a name, an alias and a built-in module", async (field) => {
    const modules = ["loop", "fs-ext4", "virtio_pci", "e1000e"];
    const [kernel] = (await inspectField(root, field, { modules }, () => {})).kernels;
    const theirs = await must("modinfo", ["-b", root, "-k", kernelVersion(root), "-F", field, ...modules]);
    expect(kernel.modules.flatMap(({ values }) => values.map((value) => `${value}\n`)).join("")).toBe(theirs);
  });
});

describe("on Debian 12", () => {
  let root;
  beforeAll(async () => {
    const version = kernelVersion(await fixtureRoot("debian12"));
    root = await realRoot("debian12", {
      [`lib/modules/${version}/modules.active`]: "vfat:S\nfat:2\n",
      "var/lib/kmodtrim/claims/camera": "fat\n",
    });
  });

  test("--json has the relations, the package, the references, and the symbols that kmod sees", async () => {
    const { schema, kernels } = JSON.parse(
      await succeed(["inspect", root, "fat", "kernel/fs/fat/vfat.ko", "unix", "--json"]),
    );
    const [fat, vfat, unix] = kernels[0].modules;
    expect(schema).toBe(1);
    expect(fat).toMatchObject({
      path: "kernel/fs/fat/fat.ko",
      dependents: ["msdos", "vfat"],
      package: `linux-image-${kernels[0].version}`,
      references: { static: false, count: 3, owners: ["camera"] },
    });
    expect(fat).not.toHaveProperty("loaded");
    expect(vfat).toMatchObject({ dependencies: ["fat"], fields: { alias: ["fs-vfat"] }, references: { static: true } });
    expect(unix).toMatchObject({ builtin: true, fields: { filename: ["(builtin)"] } });

    const [file] = fat.fields.filename;
    expect(fat.bytes).toBe(Number(await must("stat", ["-c%s", file])));
    const kmod = async (flag) => (await must("modprobe", [flag, file])).match(/(?<=\t)\S+/g).sort();
    expect(fat.symbols).toEqual({ exported: await kmod("--show-exports"), needed: await kmod("--show-modversions") });
  });

  test("the text starts as modinfo's does", async () => {
    const theirs = await must("modinfo", ["-b", root, "-k", kernelVersion(root), "loop"]);
    const ours = await succeed(["inspect", root, "loop"]);
    expect(ours.slice(0, theirs.length)).toBe(theirs);
    expect(ours.slice(theirs.length)).toMatch(/^package: +linux-image.*^exports: +none$.*^needs: .* kfree /ms);
  });

  test("on a live root it says what is loaded, and by whom", async () => {
    await sh(
      `cp "$2" "$1/usr/local/bin/node"; mkdir "$1/opt/k"; cp -r "$3/dist" "$3/package.json" "$1/opt/k"`,
      root,
      process.execPath,
      checkout,
    );
    // The chroot stands in for the device, and these files for its kernel.
    const { stdout, stderr } = await inChroot(
      root,
      `mount -t tmpfs none /proc; mkdir -p /proc/sys/kernel; ls /lib/modules >/proc/sys/kernel/osrelease
      printf 'vfat 24576 1 - Live 0x0\\nfat 90112 2 vfat,[permanent], Live 0x0 (OE)\\n' >/proc/modules
      inspect="node /opt/k/dist/kmodtrim.cjs inspect /"
      $inspect fat msdos | grep ^loaded; $inspect | grep -E '^(Module|fat|msdos) ' | tr -s ' ' | sed 's/ [0-9]\\{4,\\}//'
      echo 9.9.9 >/proc/sys/kernel/osrelease; $inspect fat | grep -c ^loaded`,
    );
    expect({ stdout, stderr }).toEqual({
      stdout:
        "loaded:         yes, 90,112 bytes, 2 users (vfat)\nloaded:         no\nModule Size Active Loaded Used by\nfat 3 yes 2 vfat\nmsdos - no\n0\n",
      stderr: "",
    });
  });
});
