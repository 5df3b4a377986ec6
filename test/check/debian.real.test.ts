import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { Elf } from "../../src/modules/elf.ts";
import { checkImage } from "../../src/operations/check.ts";
import { fixtureRoot } from "../support/hardware.ts";
import { capture, kernelVersion, kmodtrim, LSMOD, realRoot } from "../support/kmodtrim.ts";
import { fixture, must, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

const VFAT = "kernel/fs/fat/vfat.ko";
const FAT = "kernel/fs/fat/fat.ko";
const NIC = "kernel/drivers/net/virtio_net.ko";

let whole;
let pruned;
let version;
let folder;

beforeAll(async () => {
  whole = await fixtureRoot("debian12");
  pruned = await realRoot("debian12", {
    "etc/fstab": "/dev/vda / ext4 defaults 0 0\n/dev/vdb /mnt vfat noauto 0 0\n",
    "var/lib/kmodtrim/claims/tunnel": "tun\n",
  });
  version = kernelVersion(pruned);
  folder = `lib/modules/${version}`;
  await prune(pruned, {
    lsmod: [LSMOD],
    profile: [capture("q35-modalias.txt")],
    keep: ["r8169", "dummy"],
    drop: ["joydev"],
  });
  // The copies are quicker without these.
  await sh(`cd "$1"; rm -r usr/share/{doc,locale,man}`, pruned);
});

/** Checks a copy of the pruned root after `damage`. With `tidy` the indexes and dpkg's lists agree again, as after a careful tool. */
async function broken({ remove = [], files = {}, tidy = true }) {
  const root = join(scratch(), "root");
  await must("cp", ["-al", pruned, root]);
  for (const path of remove) rmSync(join(root, folder, path));
  put(root, files);
  if (tidy) {
    await must("depmod", ["-b", root, "-C", "/dev/null", version]);
    rmSync(join(root, "var/lib/dpkg/status"));
  }
  const { findings, notChecked, ok } = await checkImage(root);
  const others = findings.filter(({ kind }) => kind !== "firmware");
  expect(ok).toBe(others.every(({ severity }) => severity === "warning"));
  const found = others.map(({ severity, kind, subject }) => `${severity} ${kind} ${subject}`);
  return { root, found, notChecked, text: others.map(({ message, fix }) => `${message}; ${fix}`).join("\n") };
}

const original = (path) => readFileSync(join(whole, folder, path));

/** A module with one thing changed in a section. */
function patched(path, section, edit) {
  const bytes = original(path);
  edit(new Elf(bytes, path).section(section));
  return { [`${folder}/${path}`]: bytes };
}
const withOtherCrc = (path, symbol) =>
  patched(path, "__versions", (table) => table.writeUInt32LE(1, table.indexOf(`${symbol}\0`) - 8));

test("an untouched Debian root passes, and says what it could not check", async () => {
  const { status, stdout, stderr } = await kmodtrim(["check", whole]);
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(stdout).not.toMatch(/^error|^warning: (?!firmware)/m);
  expect(stdout).toMatch(/^not checked: .*System\.map\S+ is a stub/m);
  expect(stdout).toMatch(/^warning: firmware: \d+ more, which --json lists$/m);
  expect(stdout).toMatch(/^Passed: 0 errors/m);
});

test("our own pruned root passes, and is warned only of firmware", async () => {
  const { status, stdout } = await kmodtrim(["check", pruned, "--json"]);
  const { findings, ...rest } = JSON.parse(stdout);
  expect(status).toBe(0);
  expect(rest).toMatchObject({ schema: 1, ok: true, kernels: [{ version }], warnings: [] });
  expect(findings.filter(({ kind }) => kind !== "firmware")).toEqual([]);
  expect(findings.find(({ subject }) => subject === "r8169")).toMatchObject({
    severity: "warning",
    kernel: version,
    message: expect.stringContaining("rtl_nic/"),
  });
});

test("a module deleted with rm: stale indexes, a dependency, its symbols, and dpkg's lists", async () => {
  const { root, found, text } = await broken({ remove: [FAT], tidy: false });
  expect(found).toEqual(
    expect.arrayContaining([
      "error index modules.dep",
      "error index modules.dep.bin",
      "error index modules.symbols.bin",
      "error dependency fat",
      "error symbol vfat",
      `error dpkg linux-image-${version}`,
    ]),
  );
  expect(text).toContain(
    "fat is missing, and vfat will not load without it; fetch the kernel's package with `apt-get download linux-image-",
  );
  expect(await kmodtrim(["check", root])).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/^ {2}fix: run depmod.*^Failed/ms),
  });
});

test("binary indexes that are stale, damaged or missing beside sound text ones", async () => {
  const { found, text } = await broken({
    remove: ["modules.builtin.bin"],
    files: {
      [`${folder}/modules.dep.bin`]: original("modules.dep.bin"),
      [`${folder}/modules.alias.bin`]: original("modules.alias.bin").subarray(0, 5000),
    },
    tidy: false,
  });
  expect(found).toEqual(["alias", "builtin", "dep"].map((name) => `error index modules.${name}.bin`));
  expect(text).toContain("modules.alias.bin is damaged: it is truncated");
});

test("a module copied in without depmod", async () => {
  const path = "kernel/fs/exfat/exfat.ko";
  const { found, text } = await broken({ files: { [`${folder}/${path}`]: original(path) }, tidy: false });
  expect(found).toEqual(
    expect.arrayContaining(["error index modules.alias.bin", `warning dpkg linux-image-${version}`]),
  );
  expect(text).toContain("it lacks exfat, which modprobe will not find");
});

test("needs whose modules are gone, though the indexes were rebuilt", async () => {
  const { found, text } = await broken({
    remove: [VFAT, NIC, "kernel/drivers/net/tun.ko", "kernel/drivers/net/dummy.ko"],
  });
  expect(found.filter((each) => each.startsWith("error"))).toEqual(
    ["dummy", "tun", "vfat", "virtio_net"].map((name) => `error need ${name}`),
  );
  for (const asker of ["--keep dummy", "tunnel (claim)", "/etc/fstab:2 (fstab, fs-vfat)", "q35-lsmod.txt"])
    expect(text).toContain(asker);
});

test("configuration added after the prune, asking by aliases that are not the modules' names", async () => {
  const { found } = await broken({
    files: {
      "etc/fstab": "/dev/sr0 /cd iso9660 ro 0 0\n/dev/vdc /x nosuchfs ro 0 0\n",
      "etc/modules": "rtnl-link-vlan\nnever_shipped\njoydev\n",
    },
  });
  expect(found).toEqual(expect.arrayContaining(["error need isofs", "error need 8021q", "warning need never_shipped"]));
  expect(found.join()).not.toMatch(/joydev|error need (nosuchfs|fs|never)/);
});

test("modules of another architecture, another kernel, other options, and one that is cut short", async () => {
  const other = async (name, path) => {
    const root = await fixtureRoot(name);
    return { [`${folder}/${path}`]: readFileSync(join(root, "lib/modules", kernelVersion(root), path)) };
  };
  const { found, text } = await broken({
    files: {
      ...(await other("kernel12-arm64", "kernel/drivers/net/dummy.ko")),
      ...(await other("kernel12-cloud", "kernel/drivers/net/tun.ko")),
      ...patched(VFAT, ".modinfo", (info) => info.write("UP ", info.indexOf("SMP"))),
      [`${folder}/${NIC}`]: original(NIC).subarray(0, 9000),
    },
    tidy: false,
  });
  expect(found).toEqual(
    expect.arrayContaining([
      "error machine dummy",
      "error vermagic tun",
      "error modversion tun",
      "error vermagic vfat",
      "error unreadable virtio_net",
      `warning dpkg linux-image-${version}`,
    ]),
  );
  expect(text).toMatch(/built for arm64 .* for x86-64/);
});

test("a CRC that differs from the exporting module's, or from what all other modules have", async () => {
  const { found, text } = await broken({
    files: { ...withOtherCrc(VFAT, "fat_attach"), ...withOtherCrc(NIC, "kfree") },
  });
  expect(found).toEqual(["error modversion vfat", "error modversion virtio_net"]);
  expect(text).toMatch(/version of fat_attach,.*\n.*version of kfree,/);
});

test("with the kernel's headers, its own symbols and CRCs are checked too", async () => {
  const symvers = readFileSync(join(await fixture("headers12"), "kdir/Module.symvers"), "utf8");
  const path = `usr/src/linux-headers-${version}/Module.symvers`;
  const sound = await broken({ files: { [path]: symvers } });
  expect(sound.found).toEqual([]);
  expect(sound.notChecked.map(({ kind }) => kind)).toEqual(["dpkg"]);

  const { found, text } = await broken({
    files: {
      [path]: symvers.replace(/^0x\w+(?=\tmount_bdev\t)/m, "0x00000001"),
      ...patched(NIC, ".strtab", (names) => names.write("kfref", names.indexOf("\0kfree\0") + 1)),
    },
  });
  expect(found).toEqual(expect.arrayContaining(["error modversion vfat", "error symbol virtio_net"]));
  expect(text).toContain("virtio_net needs kfref, which neither the kernel nor a module exports");
});

test("Debian 13's arm64 kernel, pruned for a board, passes", async () => {
  const root = await realRoot("kernel13-arm64");
  await prune(root, { dtb: ["bcm2837-rpi-3-b"], preset: ["usb-storage"] });
  expect((await checkImage(root)).findings.filter(({ kind }) => kind !== "firmware")).toEqual([]);
});
