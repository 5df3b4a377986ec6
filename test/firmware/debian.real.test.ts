import { existsSync, lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { plan, prune } from "../../src/index.ts";
import { checkImage } from "../../src/operations/check.ts";
import { compileTree, hostFile } from "../support/hardware.ts";
import { inChroot, kernelVersion, LSMOD, realRoot } from "../support/kmodtrim.ts";
import { fixture, must, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

const paths = (files) => files.map(({ path }) => path);
const under = (list, prefix) => paths(list).filter((path) => path.startsWith(prefix));

describe("Debian 12 with its firmware packages, safe mode", () => {
  let root;
  let result;
  beforeAll(async () => {
    root = await realRoot("firmware12");
    result = await prune(root, { lsmod: [LSMOD], keep: ["iwlwifi", "brcmfmac", "ath10k_usb"], firmware: "safe" });
  });

  test("what only removed drivers declare goes, and what nobody declares stays", () => {
    const { keep, remove } = result.firmware;
    expect(result.warnings).toEqual([]);
    expect(paths(remove)).toEqual(expect.arrayContaining(["rtl_nic/rtl8168d-1.fw", "nvidia/gp107/acr/bl.bin"]));
    expect(paths(keep)).toEqual(expect.arrayContaining(["intel/ibt-19-0-0.sfi", "amd-ucode/microcode_amd.bin"]));
    expect(paths(keep).filter((path) => !lstatSync(join(root, "lib/firmware", path)))).toEqual([]);
    expect(paths(remove).filter((path) => existsSync(join(root, "lib/firmware", path)))).toEqual([]);
  });

  test("ath10k_usb keeps the files that only ath10k_pci declares, as their common core loads them", () => {
    expect(paths(result.firmware.keep)).toContain("ath10k/QCA6174/hw3.0/board-2.bin");
  });

  test("dpkg's lists stay true, no link dangles, and check agrees", async () => {
    const { stdout, stderr } = await inChroot(
      root,
      `packages=$(dpkg-query -W -f '\${Package} ' 'firmware-*' wireless-regdb amd64-microcode)
      for package in $packages; do dpkg -L "$package" 2>/dev/null || true; done | grep ^/lib/firmware |
        while read -r path; do [ -e "$path" ] || echo "missing $path"; done
      dpkg --verify firmware-realtek firmware-misc-nonfree; dpkg --audit; find /lib/firmware/ -xtype l
      dpkg-query -W -f '\${X-Kmodtrim-Pruned}' firmware-realtek`,
    );
    expect({ stdout, stderr }).toEqual({ stdout: "yes", stderr: "" });
    expect((await checkImage(root)).findings.filter(({ kind }) => kind !== "firmware")).toEqual([]);
  });

  test("a second prune changes nothing", async () => {
    expect(await prune(root)).toMatchObject({ outcome: "unchanged", warnings: [] });
  });
});

describe("Debian 12, strict mode", () => {
  let root;
  let keep;
  let remove;
  const kindOf = (path) => keep.find((file) => file.path === path)?.reasons[0].kind;
  beforeAll(async () => {
    root = await realRoot("firmware12");
    const builtin = `lib/modules/${kernelVersion(root)}/modules.builtin.modinfo`;
    // Debian builds in no driver that has firmware.
    put(root, { [builtin]: `${await must("cat", [join(root, builtin)])}e100.firmware=e100/d101m_ucode.bin\0` });
    await sh(`cd "$1/lib/firmware"; xz -fC crc32 iwlwifi-8265-36.ucode; zstd -qf --rm iwlwifi-7260-17.ucode`, root);
    const tree = compileTree(
      `/ { compatible = "acme,a"; dma { compatible = "acme,dma"; firmware-name = "imx/sdma/sdma-imx7d.bin"; }; };`,
    );
    const drivers = ["iwlwifi", "brcmfmac", "btintel", "snd_sof_pci_intel_tgl"];
    const result = await prune(root, { keep: drivers, dtb: [hostFile("a.dtb", tree)], firmware: "strict" });
    ({ keep, remove } = result.firmware);
  });

  test.each([
    ["a declared link", "brcm/brcmfmac43455-sdio.bin", "declared"],
    ["its target", "cypress/cyfmac43455-sdio.bin", "declared"],
    ["a wildcard, and a comma", "brcm/brcmfmac43455-sdio.raspberrypi,4-model-b.txt", "declared"],
    ["xz", "iwlwifi-8265-36.ucode.xz", "declared"],
    ["zstd", "iwlwifi-7260-17.ucode.zst", "declared"],
    ["an older version", "iwlwifi-cc-a0-59.ucode", "companion"],
    ["a .pnvm", "iwlwifi-so-a0-gf-a0.pnvm", "companion"],
    ["a chip that the driver forgot to declare", "iwlwifi-so-a0-gf4-a0-72.ucode", "mentioned"],
    ["a name made at run time", "intel/ibt-19-0-0.sfi", "mentioned"],
    ["a driver that declares nothing", "intel/sof/sof-tgl.ri", "mentioned"],
    ["a built-in driver's", "e100/d101m_ucode.bin", "built-in"],
    ["a device tree's", "imx/sdma/sdma-imx7d.bin", "dtb"],
    ["microcode", "amd-ucode/microcode_amd_fam17h.bin", "microcode"],
    ["the regulatory database", "regulatory.db", "declared"],
    ["the same, beyond /etc/alternatives", "regulatory.db.p7s-debian", "declared"],
  ])("keeps %s: %s", (_, path, kind) => expect(kindOf(path)).toBe(kind));

  test("removes the rest, with its folders", async () => {
    for (const folder of ["nvidia/", "i915/", "ath11k/", "rtlwifi/", "qca/"]) expect(under(keep, folder)).toEqual([]);
    expect(paths(remove)).toEqual(expect.arrayContaining(["imx/sdma/sdma-imx6q.bin", "iwlwifi-3945-2.ucode"]));
    expect(await sh(`find "$1/lib/firmware/" -type d -empty`, root)).toBe("");
    expect(await prune(root)).toMatchObject({ outcome: "unchanged" });
  });
});

test("Debian 13's compressed modules: linked folders, names with spaces, and versions older than those declared", async () => {
  const root = await realRoot("kernel13");
  await must("cp", ["-al", join(await fixture("firmware13"), "root/usr/lib/firmware"), join(root, "usr/lib")]);
  const folder = join(root, "usr/lib/firmware");
  const declared = async (module) =>
    (await must("modinfo", ["-b", root, "-k", kernelVersion(root), "-F", "firmware", module])).trim().split("\n");
  const nouveau = (await declared("nouveau")).filter((name) => existsSync(join(folder, name)));
  expect(nouveau.some((name) => lstatSync(join(folder, name, "..")).isSymbolicLink())).toBe(true);
  const wifi = (await declared("iwlwifi")).find((name) => name.startsWith("iwlwifi-gl-c0-fm-c0-"));
  await sh(`cd "$1"; rm -f "$2"`, folder, wifi);
  const older = readdirSync(folder).filter((name) => name.startsWith("iwlwifi-gl-c0-fm-c0"));
  expect(older.length).toBeGreaterThan(1);

  const { firmware } = await plan(root, { keep: ["nouveau", "iwlwifi", "brcmfmac"], infer: false, firmware: "strict" });
  await sh(`cd "$1"; shift; rm -- "$@"`, folder, ...paths(firmware.remove));
  expect(
    [...nouveau, ...older, "brcm/brcmfmac43430a0-sdio.ONDA-V80 PLUS.txt"].filter(
      (name) => !existsSync(join(folder, name)),
    ),
  ).toEqual([]);
  expect(under(firmware.remove, "intel-ucode/")).toEqual([]);
  expect(under(firmware.keep, "cirrus/")).toEqual([]);
  expect(await sh(`find "$1" -xtype l`, folder)).toBe("");
});
