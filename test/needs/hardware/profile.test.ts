import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, test } from "vitest";
import { plan, prune } from "../../../src/index.ts";
import { readProfile } from "../../../src/needs/profile/needs.ts";
import { parseProfile } from "../../../src/needs/profile/parse.ts";
import { Refusal } from "../../../src/support/errors.ts";
import { bootBusybox, fixtureKernel } from "../../support/busybox-guest.ts";
import { fixtureRoot, hostFile, namesOf, reasonsOf, words } from "../../support/hardware.ts";
import { capture, succeed } from "../../support/kmodtrim.ts";
import { must } from "../../support/system.ts";
import { addKernel, smallRoot } from "../../support/tree.ts";

const AHCI = "pci:v00008086d00002922sv00001AF4sd00001100bc01sc06i01";
const BODY = `module nvme-core\nmodalias ${AHCI}\nmodalias platform:Fixed MDIO bus\ndriver pci - virtio-pci\nmount vfat codepage=850\n`;
const PROFILE = `kmodtrim-profile 1\nkernel 6.1.0 x86_64\n${BODY}end\n`;
const LIST = `${AHCI}\nplatform:Fixed MDIO bus\n`;
const factsIn = (content) => readProfile(hostFile("board.profile", content)).data;

describe("as people save it", () => {
  const listed = [`modalias ${AHCI}`, "modalias platform:Fixed MDIO bus"];
  const facts = ["driver pci - virtio-pci", ...listed, "module nvme_core", "mount vfat codepage=850"];

  test.each([
    ["as it is", (text) => text],
    ["CRLF and a BOM", (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`],
    ["UTF-16", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
    ["prompts", (text) => `root@board:~# sh capture.sh\n${text}root@board:~# `],
    ["a title", (text) => `Board 7: taken on Monday\n\n${text}`],
    ["indented, with blank lines", (text) => text.replace(/^(.*)$/gm, "  $1 \n")],
    ["a kernel message within", (text) => text.replace("\n", "\n[   12.345678] random: crng init done\n")],
    ["twice", (text) => text + text],
  ])("%s", (_, change) => {
    expect(factsIn(change(PROFILE))).toEqual(facts);
    expect(factsIn(change(LIST))).toEqual(listed);
  });

  test("keywords in capitals, and tabs", () => {
    expect(factsIn(PROFILE.replace(/^([\w-]+) /gm, (_, word) => `${word.toUpperCase()}\t`))).toEqual(facts);
  });

  test.each(["MODALIAS=", "E: MODALIAS=", "/sys/devices/pci0000:00/0000:00:1f.2/modalias:", "./uevent:MODALIAS="])(
    "modaliases after %s",
    (prefix) => expect(factsIn(LIST.replace(/^(?=.)/gm, prefix))).toEqual(listed),
  );

  test.each([
    [PROFILE.replace("end\n", ""), ':1: this profile has no "end" line'],
    [`${BODY}end\n`, ":2: this profile has lost its first line"],
    [PROFILE.replace("profile 1", "profile 2"), ":1: this profile has format 2, from a later kmodtrim"],
    [PROFILE.replace("MDIO bus", "MD\nIO bus"), ':6: "IO bus" is no line of a profile'],
    [PROFILE.toLowerCase(), "its letter case was changed"],
    [LIST.toUpperCase(), "its letter case was changed"],
    [LIST.replace("bc01", "\nbc01"), "or it was cut"],
    [`${LIST}what now\n`, ':3: "what now" is no modalias'],
    [readFileSync(capture("q35-lsmod.txt")), "lsmod's goes to --lsmod"],
    ["", "names no devices"],
  ])("refused %#", (content, message) => expect(() => factsIn(content)).toFailWith(message));

  test("any text is read or refused", () => {
    const pieces = fc.array(fc.oneof(fc.string(), fc.constantFrom(...PROFILE.split(/(?<=\s)/), "constructor:x")));
    fc.assert(
      fc.property(pieces, (parts) => {
        try {
          parseProfile(parts.join(""), "x");
        } catch (error) {
          expect(error).toBeInstanceOf(Refusal);
        }
      }),
    );
  });
});

describe("plans", () => {
  test("modaliases from 6.1 give the drivers of 6.12, each with its device", async () => {
    const result = await plan(await fixtureRoot("kernel13"), { profile: [capture("q35-modalias.txt")] });
    expect(namesOf(result)).toEqual(expect.arrayContaining(words("ahci virtio_blk virtio_net bochs sr_mod ext4")));
    expect(namesOf(result).length).toBeLessThan(100);
    expect(reasonsOf(result, "ahci")).toEqual([{ kind: "profile", from: `q35-modalias.txt: ${AHCI}` }]);
    expect(result.warnings).toEqual([]);
  });

  test("profiles add up, outlive their files, obey the blacklist, and find a later kernel's drivers", async () => {
    const root = await smallRoot(
      {
        "kernel/old.ko": { alias: ["pci:v00008086d00002922sv*"] },
        "kernel/banned.ko": { alias: ["pci:v00008086d*"] },
        "kernel/other.ko": { alias: ["platform:other"] },
        "kernel/unused.ko": {},
      },
      { files: { "etc/modprobe.d/no.conf": "blacklist banned\n" } },
    );
    await prune(root, { profile: [hostFile("a", LIST), hostFile("b", "platform:other\n")] });
    await addKernel(
      root,
      { "kernel/new.ko": { alias: ["pci:v*bc01sc06i01*"] }, "kernel/x.ko": {} },
      { version: "7.0" },
    );
    const later = await plan(root);
    expect([namesOf(later, 0), namesOf(later, 1)]).toEqual([["old", "other"], ["new"]]);
  });

  test("a driver that was built in, and a mount's character set, count", async () => {
    const result = await plan(await fixtureRoot("debian12"), { profile: [hostFile("p", PROFILE)], infer: false });
    expect(namesOf(result)).toEqual(expect.arrayContaining(words("virtio_pci vfat nls_cp850 nvme_core")));
  });
});

describe("capture", () => {
  let output;

  beforeAll(async () => {
    const { image, modules } = await fixtureKernel("debian12");
    const loaded = ["drivers/input/evdev", "drivers/firmware/qemu_fw_cfg", "fs/configfs/configfs"];
    const guest = await bootBusybox({
      kernel: image,
      files: {
        "/capture.sh": hostFile("capture.sh", await succeed(["capture", "--script"])),
        ...Object.fromEntries(loaded.map((path, at) => [`/m/${at}.ko`, join(modules, `kernel/${path}.ko`)])),
      },
      // Debian's kernels keep no module statistics, and the guest has no PHY, so those files are stand-ins.
      script: `set -e
        for module in /m/*; do insmod $module; done
        mkdir '/a b'; mount -t configfs 'c d' '/a b'
        mount -t tmpfs none /sys/kernel/debug; mkdir /sys/kernel/debug/modules
        printf '%25s\\t%s\\n' 'Mods ever loaded' 67 Module-name 'How-many-times Reason' kvm_intel '249\tBecoming & Load' \\
          >/sys/kernel/debug/modules/stats
        echo 'dummy (OE) 1' >/sys/kernel/debug/modules/unloaded_tainted
        mount -t tmpfs none /sys/devices/virtual/misc; echo 0x001cc916 >/sys/devices/virtual/misc/phy_id
        echo 'ext4 /x cifs rw,username=ann,vers=3.0,addr=127.0.0.1,iocharset=utf8 0 0' | cat /proc/mounts - >/mounts
        sh /capture.sh
        echo @@; cat /sys/bus/pci/devices/*/modalias
        mount -t tmpfs none /proc; cp /mounts /proc/mounts
        echo @@; sh /capture.sh | grep -e cifs -e '^module'
        rm /proc/mounts; echo @@; sh /capture.sh || echo "status $?"`,
    });
    expect(guest.status, guest.output).toBe(0);
    output = guest.output.split("@@\n");
  });

  test("the script records a board that has only busybox", () => {
    expect(parseProfile(output[0], "guest")).toEqual(
      expect.arrayContaining([
        "module evdev",
        "driver platform qemu_fw_cfg fw_cfg",
        "mount configfs",
        "seen kvm_intel",
        "seen dummy",
        "modalias mdio:00000000000111001100100100010110",
        ...words(output[1]).map((modalias) => `modalias ${modalias}`),
      ]),
    );
  });

  test("it leaves out users and servers, and bears a kernel with no modules", () => {
    expect(output[2]).toBe("mount cifs vers=3.0,iocharset=utf8\n");
  });

  test("it says when /proc is missing", () => {
    expect(output[3]).toMatch(/^capture: \/proc and \/sys must be mounted.*\nstatus 1\n$/);
  });

  test("its profile from 6.1 plans 6.12", async () => {
    const result = await plan(await fixtureRoot("kernel13"), { profile: [hostFile("guest", output[0])] });
    expect(namesOf(result)).toEqual(expect.arrayContaining(words("ata_piix i2c_piix4 evdev realtek kvm_intel")));
    expect(result.warnings).toEqual([]);
  });

  test("the command prints what dash makes of the script", async () => {
    const devices = (text) => parseProfile(text, "host").filter((fact) => !fact.startsWith("mount"));
    const byScript = await must("dash", [], { input: await succeed(["capture", "--script"]) });
    expect(devices(await succeed(["capture"]))).toEqual(devices(byScript));
  });
});
