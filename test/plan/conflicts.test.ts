import { expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { LOADED, lsmodOf, machine, saved } from "../root/machine.ts";
import { modelRoot } from "../support/model.ts";

const ROOT = "/dev/vda / ext4 defaults 0 0\n";
const VFAT = { "etc/fstab": `${ROOT}/dev/vdb1 /data vfat defaults 0 0\n` };
const script = (line) => ({ "etc/rc.local": `#!/bin/sh\n${line}\n` });
const rootWith = (lines, files) => modelRoot({ "etc/modprobe.d/x.conf": `${lines}\n`, ...files });
const EVIDENCE = { keep: ["ext4"], accept: ["root-fallback"] };
const needFindings = async (root) =>
  (await check(root)).findings
    .filter(({ kind }) => kind === "need")
    .map(({ severity, subject }) => [severity, subject]);

test.for([
  ["install vfat /bin/false", VFAT, "vfat", "/etc/fstab:2"],
  ["install vfat /bin/true", VFAT, "vfat", "/etc/fstab:2"],
  ["install vfat logger no vfat here; exit 1", VFAT, "vfat", "/etc/fstab:2"],
  ["install vfat /bin/disabled-by-policy", VFAT, "vfat", "/etc/fstab:2"],
  ["install v*t /bin/false", VFAT, "vfat", "/etc/fstab:2"],
  ["install fat /bin/false", VFAT, "fat", "/etc/fstab:2"],
  ["install fs-vfat /bin/false", VFAT, "fs_vfat", "/etc/fstab:2"],
  ["alias fs-vfat off", VFAT, "fs_vfat", "/etc/fstab:2"],
  ["blacklist vfat", VFAT, "vfat", "/etc/fstab:2"],
  ["", { ...VFAT, "etc/kernel/cmdline": "quiet modprobe.blacklist=floppy,vfat" }, "vfat", "/etc/fstab:2"],
  ["", { ...VFAT, "etc/kernel/cmdline": "module_blacklist=fat" }, "fat", "/etc/fstab:2"],
  ["blacklist tun", { "etc/modules-load.d/a.conf": "tun\n" }, "tun", "/etc/modules-load.d/a.conf:1"],
  ["install tun /bin/false", script("modprobe tun"), "tun", "/etc/rc.local:2", "warning"],
  ["blacklist vfat", script("mount -t vfat /dev/vdb1 /mnt"), "vfat", "/etc/rc.local:2", "warning"],
])(
  "%j with %j is told by a plan and by check, also once pruned",
  async ([lines, files, subject, asker, severity = "error"]) => {
    const root = await rootWith(lines, files);
    const warned = { warningCodes: ["stopped-need"], warnings: [expect.stringContaining(` stops ${subject}, `)] };
    const first = await prune(root, EVIDENCE);
    expect(first).toMatchObject(warned);
    expect(first.warnings[0]).toContain(asker);
    expect(await plan(root)).toMatchObject(warned);
    expect(await needFindings(root)).toEqual([[severity, subject]]);
  },
);

test.for([
  ["a module that nothing asks for", "install dccp /bin/false\nblacklist vfat\nalias net-pf-5 off", {}],
  ["a line that loads the module", "install vfat modprobe --ignore-install vfat $CMDLINE_OPTS", VFAT],
  ["a later line, which kmod never runs", "install vfat modprobe -i vfat\ninstall vfat /bin/false", VFAT],
  ["a blacklisted module that a script loads by name", "blacklist vfat", { ...VFAT, ...script("modprobe vfat") }],
  ["a filesystem that a mount may probe for", "install udf /bin/false", script("mount /dev/vdb1 /mnt")],
  ["a blacklisted dependency", "blacklist fat", VFAT],
  ["a package's list", "blacklist tun", { "usr/lib/modules-load.d/a.conf": "tun\n" }],
  ["what systemd loads in case it is there", "install fuse /bin/false\nblacklist loop", {}],
])("%s is no conflict", async ([, lines, files]) => {
  const root = await rootWith(lines, files);
  expect((await prune(root, EVIDENCE)).warnings).toEqual([]);
  expect(await needFindings(root)).toEqual([]);
});

test("an image that was never pruned fails check, and one that accepts the warning doesn't", async () => {
  const root = await rootWith("install vfat /bin/false", VFAT);
  expect((await check(root)).findings).toContainEqual(
    expect.objectContaining({
      severity: "error",
      message:
        "the install line at /etc/modprobe.d/x.conf:1 stops vfat, so this will fail: /etc/fstab:2 (fstab, fs-vfat)",
    }),
  );
  await prune(root, { ...EVIDENCE, accept: ["root-fallback", "stopped-need"], strict: true });
  expect(await needFindings(root)).toEqual([["warning", "vfat"]]);
});

test.for([
  ["blacklist virtio_blk", ["virtio_blk"]],
  ["install virtio_pci /bin/false", ["virtio_pci"]],
  ["install jbd2 /bin/true", ["jbd2"]],
  ["install kvm /bin/false\nblacklist evdev\nblacklist nvme", []],
])("of an lsmod's modules, only those that lead to the root are missed: %j", async ([lines, subjects]) => {
  const root = await machine({ files: { "etc/modprobe.d/x.conf": `${lines}\n` } });
  const { warningCodes } = await prune(root, { lsmod: [saved(lsmodOf(LOADED))] });
  expect(warningCodes).toEqual(subjects.map(() => "stopped-need"));
  expect(await needFindings(root)).toEqual(subjects.map((subject) => ["error", subject]));
});
