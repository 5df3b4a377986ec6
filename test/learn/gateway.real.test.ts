import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { bootJson } from "../boot/roots.ts";
import { keptNames, kernelVersion, kmodtrim, LSMOD, planJson, realRoot, succeed } from "../support/kmodtrim.ts";
import { scratch, sh } from "../support/system.ts";
import { bareInitramfs, IDLE_UNITS } from "../support/systemd-guest.ts";
import { put } from "../support/tree.ts";
import { learnedIn, learning } from "./learning.ts";

const unit = (name, text) => ({
  [`etc/systemd/system/${name}`]: text,
  [`etc/systemd/system/multi-user.target.wants/${name}`]: { link: `../${name}` },
});
const service = (name, type, command) => unit(`${name}.service`, `[Service]\nType=${type}\nExecStart=${command}\n`);

// No scan can find these modules: a program takes its numbers from its arguments, or spells its command backwards.
const perl = (command) => `#!/usr/bin/perl\nexit system(scalar reverse "${[...command].reverse().join("")}") >> 8;\n`;
const DAEMON = `#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>
int main(int count, char **words) {
  if (daemon(0, 0) || socket(atoi(words[1]), atoi(words[2]), atoi(words[3])) < 0) return 1;
  return pause();
}`;
const GATEWAY = {
  ...service("bus", "forking", "/opt/gw/busd 29 3 1"),
  ...service("modem", "forking", "/opt/gw/modemd 99 1 0"),
  ...service("links", "oneshot", "/usr/bin/perl /opt/gw/links.pl"),
  "opt/gw/links.pl": perl("ip link add link0 type bridge"),
  ...service("inline", "oneshot", '/usr/bin/perl -e "socket(S, 40 - 2, 5, 0) or die"'),
  ...service("store", "oneshot", "/opt/gw/store"),
  "opt/gw/store": perl("mount -t ext4 /dev/null /mnt || true"),
  ...unit("late.timer", "[Timer]\nOnActiveSec=25\nAccuracySec=1\n"),
  "etc/systemd/system/late.service": "[Service]\nType=oneshot\nExecStart=/opt/gw/late.sh\n",
  "opt/gw/late.sh": "#!/bin/sh\ncd /opt/gw\nperl late.pl\n",
  "opt/gw/late.pl": perl("ip link show link1 || ip link add link1 type dummy"),
  ...unit("weekly.timer", "[Timer]\nOnActiveSec=7d\n"),
  "etc/systemd/system/weekly.service": "[Service]\nExecStart=/opt/gw/weekly 2 1 0\n",
  ...service("broken", "oneshot", "/bin/false"),
  "etc/udev/rules.d/50-test.rules": 'KERNEL=="null|zero", ACTION=="add", RUN{builtin}+="kmod load nonesuch"\n',
  ...Object.fromEntries(IDLE_UNITS.map((name) => [`etc/systemd/system/${name}`, { link: "/dev/null" }])),
};
const WORKLOAD = "set -e\nip link show link0\nip link show link1\npidof busd\nip link add type veth\n";

test("a gateway learns what its own programs load, and then works", async () => {
  const [root, folder] = [await realRoot("debian12", GATEWAY), scratch()];
  put(root, { [`boot/initrd.img-${kernelVersion(root)}`]: readFileSync(await bareInitramfs(root)) });
  put(folder, { "daemon.c": DAEMON, "workload.sh": WORKLOAD });
  await sh('cd "$1/opt/gw"; gcc -o busd "$2/daemon.c"; cp busd modemd; cp busd weekly', root, folder);
  const read = await keptNames(root, "--lsmod", LSMOD);
  expect(read.filter((name) => ["can_raw", "bridge", "dummy", "veth"].includes(name))).toEqual([]);

  const pruned = await learning(["prune", root, "--lsmod", LSMOD, `--learn=${folder}/workload.sh`, "--json"]);
  expect(pruned).toMatchObject({ status: 0, stderr: expect.stringMatching(/booting.*waiting.*running.*workload/s) });
  const result = JSON.parse(pruned.stdout);
  const learned = learnedIn(result);
  expect(learned).toMatchObject({
    can_raw: "/opt/gw/busd",
    bridge: "/opt/gw/links.pl",
    dummy: "/opt/gw/late.pl",
    // The guest's root had loaded this one.
    ext4: "/opt/gw/store",
    veth: "the workload",
  });
  const qemus = /^(virtio|qemu|ahci|i2c|iTCO|psmouse|evdev|button|aesni|ghash|kvm|lpc|serio|pcspkr)/;
  expect(Object.keys(learned).filter((name) => qemus.test(name))).toEqual([]);
  expect(result.warningCodes).toEqual(["unknown-programs"]);
  expect(result.unknownPrograms).toMatchObject([
    { path: "/opt/gw/modemd", learned: "failed" },
    { path: "/opt/gw/weekly", learned: "never-started" },
  ]);

  expect(await planJson(root)).toMatchObject({ kernels: [{ remove: [] }], unknownPrograms: result.unknownPrograms });
  expect(await succeed(["why", root, "can_raw"])).toContain("loaded in the learning boot, by /opt/gw/busd");
  expect(await kmodtrim(["check", root])).toMatchObject({ status: 0 });

  const booted = await bootJson(root, `systemctl start late\n${WORKLOAD}`);
  expect(booted).toMatchObject({
    status: 1,
    up: true,
    root: "virtio",
    failedUnits: ["broken.service"],
    workload: { status: 0 },
    notes: [],
  });
  expect(booted.requests).toContainEqual({
    request: "nonesuch",
    count: 2,
    failed: 2,
    by: ["udev"],
    cause: "absent",
    device: false,
  });
});
