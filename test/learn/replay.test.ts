// Each transcript has the form that a Debian 12 guest gave, cut down to its case.
import { describe, expect, test } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { loadCatalog } from "../../src/modules/catalog.ts";
import { chooseKernels } from "../../src/modules/kernels.ts";
import { learnedFrom } from "../../src/operations/learn.ts";
import { KEPT_FILE, readKeptList } from "../../src/selection/kept-list.ts";
import { parseTranscript } from "../../src/verify/boot/transcript.ts";
import { installWatching } from "../../src/verify/learn/watching.ts";
import { smallRoot, VERSION } from "../support/tree.ts";

const warn = () => {};
const MODULES = {
  "kernel/crypto/xts.ko": { alias: "crypto-xts" },
  "kernel/arch/x86/crypto/aesni-intel.ko": { alias: ["cpu:type:x86*", "crypto-aes"] },
  "kernel/drivers/acpi/button.ko": { alias: "acpi*:LNXPWRBN:*" },
  "kernel/drivers/block/virtio_blk.ko": { alias: "virtio:d00000002v*" },
  "kernel/drivers/char/hw_random/virtio-rng.ko": { alias: "virtio:d00000004v*" },
  "kernel/drivers/i2c/i2c-dev.ko": {},
  "kernel/drivers/input/evdev.ko": { alias: "input:b*" },
  "kernel/drivers/md/dm-mod.ko": {},
  "kernel/drivers/md/dm-crypt.ko": { depends: ["dm_mod"] },
  "kernel/drivers/net/phy/realtek.ko": { alias: "mdio:0001*" },
  "kernel/drivers/scsi/sg.ko": { alias: "scsi:t-0x03*" },
  "kernel/fs/autofs/autofs4.ko": {},
  "kernel/fs/ext4/ext4.ko": { alias: "fs-ext4" },
  "kernel/net/can/can.ko": { alias: "net-pf-29" },
};
const FILES = {
  "opt/app": "\x7fELF",
  "opt/app.py": "pass",
  "sbin/init": { link: "/lib/systemd/systemd" },
  "usr/bin/app": { link: "/opt/app" },
};
const BUILTIN = { "kernel/crypto/aes_generic.ko": { alias: "crypto-aes" } };
const root = smallRoot(MODULES, { files: FILES, builtin: BUILTIN });

const event = (pid, text, time = 9) => `event:   some task-${pid}   [000]   ${time.toFixed(6)}: ${text}`;
const fork = (pid, child) => event(pid, `sched_process_fork: comm=a pid=${pid} child_comm=a child_pid=${child}`);
const exec = (pid, path, time) => event(pid, `sched_process_exec: filename=${path} pid=${pid} old_pid=${pid}`, time);
const spawn = (parent, pid, path, time) => [fork(parent, pid), exec(pid, path, time)];
const exit = (pid, code, time) => event(pid, `exit: (do_exit+0x0/0xad0) code=${code}`, time);
const probe = (pid, kind, name) => event(pid, `${kind}: (function+0x0/0xb0) name="${name}"`);
const load = (pid, name) => [event(pid, `module_load: ${name} `), `early:${name}`];
const request = (pid, name) => event(pid, `module_request: ${name} wait=1 call_site=__sock_create`);
const BOOT = [
  "traced:",
  ...["ext4", "virtio_blk", "aesni_intel"].flatMap((name) => [`initramfs:${name}`, `early:${name}`]),
  ...["acpi:LNXPWRBN:", "cpu:type:x86,ven0002", "input:b0019"].map((alias) => `device:${alias}`),
  exec(1, "/sbin/init"),
  ...spawn(1, 2, "/lib/systemd/systemd-udevd"),
  ...load(2, "button"),
  ...load(2, "evdev"),
  ...spawn(1, 3, "/.kmodtrim-boot/agent.sh"),
];
const WORKLOAD = spawn(3, 4, "/.kmodtrim-boot/workload");

async function learnedBy(records, { boot = BOOT, watched = ["/opt/app"], hasWorkload = true } = {}) {
  const text = [...boot, ...records].flat().map((record) => `[ 1.0] @kmodtrim ${record}\r\n`);
  return withImage(await root, { warn }, async (image) => {
    const catalog = await loadCatalog(image, chooseKernels(image)[0], warn);
    const guest = { disk: { drivers: ["virtio_blk"] } };
    return learnedFrom(
      { catalog, guest, transcript: parseTranscript(Buffer.from(text.join(""))) },
      watched,
      hasWorkload,
    );
  });
}
const requestsOf = async (...args) =>
  (await learnedBy(...args)).requests.map(({ request, by }) => [request, ...by].join(" "));
const APP = spawn(1, 10, "/opt/app");

test.each([
  ["QEMU's hardware and the guest's root", [], []],
  ["a request of the kernel's", [APP, request(10, "net-pf-29"), load(99, "can")], ["net-pf-29 /opt/app"]],
  ["a request that loaded nothing", [APP, request(10, "net-pf-29")], []],
  [
    "the root's filesystem, mounted by a program's tool",
    [APP, spawn(10, 11, "/bin/mount"), probe(11, "fs", "ext4")],
    ["fs-ext4 /opt/app"],
  ],
  [
    "a protocol that the initramfs had loaded",
    [APP, "early:can", event(10, "socket: (__sock_create+0x0/0x1a0) family=29 protocol=1")],
    ["net-pf-29 /opt/app"],
  ],
  ["a cipher that QEMU's processor served", [APP, probe(10, "crypto", "xts(aes)")], ["crypto-xts /opt/app"]],
  ["a cipher that a driver looked up", [probe(99, "crypto", "xts(aes)")], []],
  ["the agent's own mount", [spawn(3, 11, "/bin/mount"), probe(11, "fs", "ext4")], []],
  [
    "a driver of QEMU's, by its name",
    [WORKLOAD, spawn(4, 11, "/sbin/modprobe"), "asked:11 0 workload -q evdev"],
    ["evdev the workload"],
  ],
  [
    "a script's coldplug, and what that driver asks for",
    [
      ...[spawn(1, 11, "/etc/coldplug"), spawn(11, 12, "/sbin/modprobe"), "asked:12 0 coldplug acpi:LNXPWRBN:"],
      ...[spawn(12, 13, "/.kmodtrim-boot/real/modprobe"), request(13, "mdio:0001"), load(99, "realtek")],
    ],
    [],
  ],
  [
    "what init asks for",
    ["autofs4", "virtio_rng"].flatMap((name) => [probe(1, "lookup", name), ...load(1, name)]),
    ["autofs4 /sbin/init"],
  ],
  ["a rule of udev's for QEMU's disk", [load(2, "sg")], []],
  [
    "the driver of a device that came and went in the workload",
    [WORKLOAD, load(2, "sg")],
    ["sg /lib/systemd/systemd-udevd"],
  ],
  ["the driver of a device that software made", ["made:input:b0019"], ["input:b0019"]],
  ["insmod", [APP, spawn(10, 11, "/sbin/insmod"), load(11, "i2c_dev"), load(11, "foreign")], ["i2c_dev /opt/app"]],
  [
    "the initramfs's own work",
    ["dm_mod", "dm_crypt", "sg"].flatMap((name) => [`initramfs:${name}`, `early:${name}`]),
    ["dm_crypt"],
  ],
])("what counts: %s", async (_, records, expected) => {
  expect(await requestsOf(records)).toEqual(expected);
});

describe("a program", () => {
  const FAILS = [spawn(1, 10, "/opt/app", 10), exit(10, 256, 14)];
  const PYTHON = spawn(1, 10, "/usr/bin/python3.11");
  test.each([
    ["is left alone", [], "never-started"],
    ["still runs", [APP], "ran"],
    ["is started through a link", [spawn(1, 10, "/usr/bin/app"), exit(10, 0)], "ran"],
    ["is started in its folder", [spawn(1, 10, "./app")], "ran"],
    ["is stopped with SIGTERM", [APP, exit(10, 15)], "ran"],
    ["crashes", [APP, exit(10, 11)], "failed"],
    ["fails after it has become a daemon", [APP, fork(10, 11), exit(10, 0), exit(11, 256)], "failed"],
    ["outlives a worker that failed", [APP, fork(10, 11), exit(11, 256)], "ran"],
    ["leaves a tool behind that fails", [APP, spawn(10, 11, "/bin/false"), exit(10, 0), exit(11, 256)], "ran"],
    ["works after a restart", [...FAILS, spawn(1, 11, "/opt/app", 15), exit(99, 0, 60)], "ran"],
    ["is caught between two failures", [...FAILS, spawn(1, 11, "/opt/app", 15), exit(99, 0, 17)], "failed"],
    ["fails at boot, but not for the workload", [...FAILS, WORKLOAD, spawn(4, 11, "/opt/app"), exit(11, 0)], "failed"],
    ["runs, and fails for the workload", [APP, WORKLOAD, spawn(4, 11, "/opt/app"), exit(11, 256)], "ran"],
    ["is opened by its interpreter", [PYTHON, probe(10, "open", "app.py")], "ran", "/opt/app.py"],
    ["fails in its interpreter", [PYTHON, probe(10, "open", "/opt/app.py"), exit(10, 256)], "failed", "/opt/app.py"],
    [
      "is only read",
      [WORKLOAD, spawn(4, 10, "/bin/cat"), probe(10, "open", "/opt/app.py")],
      "never-started",
      "/opt/app.py",
    ],
    ["stands in a unit that ran", ["running:/etc/a.service"], "ran", "/etc/a.service"],
    [
      "stands in a unit that failed",
      ["running:/etc/a.service", "unit:a.service loaded failed"],
      "failed",
      "/etc/a.service",
    ],
  ])("%s", async (_, records, outcome, path = "/opt/app") => {
    const { programs } = await learnedBy(records, { watched: [path] });
    expect(programs).toMatchObject([{ path, outcome, isSettled: outcome === "ran" || undefined }]);
  });

  test("is not taken for a namesake in another folder", async () => {
    const { programs } = await learnedBy([spawn(1, 10, "./app")], { watched: ["/opt/app", "/srv/app"] });
    expect(programs.map(({ isSettled }) => isSettled)).toEqual([undefined, undefined]);
  });

  test("is not settled without a workload", async () => {
    expect((await learnedBy([APP], { hasWorkload: false })).programs).toMatchObject([
      { outcome: "ran", isSettled: undefined },
    ]);
  });
});

test("a kernel that can't trace still shows what is loaded, mounted and running, and claims no more", async () => {
  const records = ["early:can", "early:ext4", "early:button", "device:acpi:LNXPWRBN:", "mounted:ext4"];
  const how = { boot: ["running:/opt/app"], watched: ["/opt/app", "/opt/app.py"] };
  expect(await learnedBy(records, how)).toMatchObject({
    requests: [{ request: "can" }, { request: "fs-ext4" }],
    programs: [{ path: "/opt/app", outcome: "ran" }],
  });
});

test("the copy of a blocked image blocks nothing", async () => {
  await withImage(await root, { warn }, async (image) => {
    image.write(KEPT_FILE, `keep ${VERSION} can\nmode block\n`);
    installWatching(image, []);
    expect(readKeptList(image).spared).toEqual([VERSION]);
  });
});

test("the filter for many scripts fits into a page, and no name can change its meaning", async () => {
  await withImage(await root, { warn }, async (image) => {
    const paths = ['/opt/a" || "b.py', ...Array.from({ length: 150 }, (_, index) => `/opt/a-long-name-${index}.py`)];
    for (const path of paths) image.write(path, "pass");
    installWatching(image, ["/opt/app", ...paths]);
    const filter = image.readText("/.kmodtrim-boot/scripts");
    expect(filter.length).toBeLessThan(4096);
    expect(filter).toMatch(/^name ~ "\*a\*b\.py"( \|\| name ~ "\*[\w-]*\d\.py"){150}\n$/);
  });
});
