import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { plan } from "../../../src/index.ts";
import { parseProfile } from "../../../src/needs/hardware/loaded/profile-text.ts";
import { bootBusybox, fixtureKernel } from "../../support/busybox-guest.ts";
import { fixtureRoot, hostFile, namesOf, reasonsOf, words } from "../../support/hardware.ts";
import { capture, succeed } from "../../support/kmodtrim.ts";
import { must } from "../../support/system.ts";
import { AHCI, PROFILE } from "./profiles.ts";

describe("plans", () => {
  test("modaliases from 6.1 give the drivers of 6.12, each with its device", async () => {
    const result = await plan(await fixtureRoot("kernel13"), { profile: [capture("q35-modalias.txt")] });
    expect(namesOf(result)).toEqual(expect.arrayContaining(words("ahci virtio_blk virtio_net bochs sr_mod ext4")));
    expect(namesOf(result).length).toBeLessThan(100);
    expect(reasonsOf(result, "ahci")).toEqual([{ kind: "profile", from: `q35-modalias.txt: ${AHCI}` }]);
    expect(result.warnings).toEqual([]);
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
