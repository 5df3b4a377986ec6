import { renameSync } from "node:fs";
import { release } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, prune } from "../../src/index.ts";
import { kernelVersion, LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { checkout, sh } from "../support/system.ts";
import { addKernel, put } from "../support/tree.ts";
import { busyboxSystem } from "./busybox-system.ts";
import { MODULES } from "./kernels.ts";

/** Prints a command's status, and what the device has noted since the last one. */
const LOGGED = `before=
logged() {
  now=$(cat /var/lib/kmodtrim/missed 2>/dev/null)
  echo "$status:$(echo "\${now#"$before"}" | xargs)"
  before=$now
}`;

/** Runs a script on the device. It can't load a module, as it lacks the capability, and it has no network. */
async function onDevice(root, script) {
  // systemd's services ignore this signal, and a pipe that ends early then prints an error.
  put(root, { "script.sh": `trap '' PIPE\n${script}` });
  const confined = "unshare --net setpriv --bounding-set -sys_module chroot";
  return sh(
    `unshare --mount --pid --fork --mount-proc="$1/proc" ${confined} "$1" /bin/sh -c \
      'unset NODE_EXTRA_CA_CERTS; export PATH=/usr/sbin:/usr/bin:/sbin:/bin; sh /script.sh; exit' 2>&1`,
    root,
  );
}

/** Each row is a command, its status, and the modules that it has logged. */
async function expectRequests(root, rows) {
  const steps = rows.map(([command]) => `(${command}) >/dev/null 2>&1; status=$?; logged\n`);
  const lines = (await onDevice(root, `${LOGGED}\nkmodtrim-watch refresh\n${steps.join("")}`)).trimEnd().split("\n");
  expect(lines.map((line, index) => `${rows[index]?.[0]} -> ${line}`)).toEqual(
    rows.map(([command, status, logged]) => `${command} -> ${status}:${logged}`),
  );
}

const loads = (name, more = "") => `/sbin/modprobe ${more} -D ${name} >/shown && ! grep -q ^install /shown`;

async function runningRoot(name, files) {
  const root = await realRoot(name, files);
  renameSync(join(root, "lib/modules", kernelVersion(root)), join(root, "lib/modules", release()));
  return root;
}

const E1000 = "pci:v00008086d0000100Esv00001AF4sd00001100bc02sc00i00";

test.for(["debian12", "system13"])(
  "%s: kmod refuses just what the plan leaves out, until it is restored",
  async (name) => {
    const root = await runningRoot(name, { "etc/modprobe.d/own.conf": "blacklist adfs\ninstall cramfs /bin/true\n" });
    const records = () => sh(`cd "$1"; find lib/modules/ var/lib/dpkg -printf '%p %i %s %T@\\n'`, root);
    const before = await records();
    const { kernels, warnings } = await prune(root, { lsmod: [LSMOD], mode: "block" });
    expect(warnings).toEqual([]);

    const all = [...kernels[0].keep, ...kernels[0].remove].map(({ name }) => name).join(" ");
    const shown = await onDevice(root, `kmodtrim-watch refresh; modprobe -aD ${all} | grep ^insmod | sort -u`);
    const inserted = new Set(shown.match(/(?<=^insmod )\S+/gm).map((path) => path.replace(/.*?\/kernel\//, "kernel/")));
    expect([...inserted].sort()).toEqual(kernels[0].keep.map(({ path }) => path).sort());

    await expectRequests(root, [
      ["modprobe jfs", 1, "jfs"],
      ["modprobe jfs", 1, ""],
      // kmod comes to fat first.
      ["modprobe -q -- fs-vfat", 1, "vfat"],
      ["modprobe -a minix udf", 1, "minix udf"],
      [`modprobe ${E1000}`, 1, "e1000"],
      ["MODALIAS=pci:v000010ECd00008139sv0sd0bc02sc00i00 kmodtrim-watch device", 0, "8139cp 8139too"],
      ["MODALIAS=cpu:type:x86,ven0002fam000Fmod006B:feature:,0000 kmodtrim-watch device", 0, ""],
      ["modprobe never_had", 1, ""],
      ["modprobe -q -- fs-adfs", 0, ""],
      ["modprobe adfs", 1, "adfs"],
      ["modprobe cramfs", 0, ""],
      ["kmodtrim-restore never_had", 1, ""],
      ["kmodtrim-restore fs-vfat", 0, ""],
      [`${loads("vfat")} && ${loads("nls_cp437")}`, 0, ""],
      [loads("msdos"), 1, ""],
      [`rm -r /run/kmodtrim-watch /run/modprobe.d; kmodtrim-watch refresh; ${loads("vfat")}`, 0, ""],
    ]);
    expect(await records()).toBe(before);
    expect((await prune(root)).kernels[0].keep.map(({ name }) => name)).toContain("vfat");
  },
);

/** The root's driver gains a dependency that the running kernel blocks, and that has a soft dependency of its own. */
const GROWN = {
  ...MODULES,
  "kernel/drivers/bus/bus.ko": { depends: ["treefs"] },
};

test.for(["debian12", "system13"])(
  "%s: an initramfs that is built under the block loses nothing by it",
  async (name) => {
    const root = await realRoot(name, {
      "etc/initramfs-tools/conf.d/small": "MODULES=list\nCOMPRESS=gzip\nCOMPRESSLEVEL=1\nBUSYBOX=n\nFSTYPE=none\n",
      "etc/initramfs-tools/modules": "disk\nhost\n",
    });
    // Only the modules matter here, and the hooks take most of the time.
    await sh(`cd "$1"; rm -r lib/modules/* boot/* usr/share/initramfs-tools/hooks/*`, root);
    await addKernel(root, MODULES, { version: release() });
    await prune(root, { keep: ["disk"], mode: "block", infer: false });
    await addKernel(root, GROWN, { version: "9.9.9" });
    put(root, { "boot/config-9.9.9": "CONFIG_RD_GZIP=y\n" });
    const listed = await onDevice(
      root,
      `kmodtrim-watch refresh; run-parts --arg=9.9.9 /etc/kernel/postinst.d >/dev/null; lsinitramfs /boot/initrd.img-9.9.9
    ${loads("host")} || echo host stays blocked`,
    );
    expect(
      listed
        .match(/[\w-]+(?=\.ko$)/gm)
        ?.sort()
        .join(" "),
      listed,
    ).toBe("bits bus disk host scsi_mod sum-generic tables treefs");
    expect(listed).not.toContain("kmodtrim");
    expect(listed).toContain("host stays blocked");
  },
);

async function smallSystem(modules = MODULES, options = {}) {
  const root = await busyboxSystem();
  await addKernel(root, modules, { version: "6.1.0-old", builtin: { "kernel/fs/base.ko": { alias: ["fs-base"] } } });
  await prune(root, { keep: ["disk", "old-nic"], mode: "block", ...options });
  return root;
}

const { "kernel/drivers/net/old-nic.ko": NIC, ...WITHOUT_NIC } = MODULES;
const LATER = {
  ...WITHOUT_NIC,
  "kernel/drivers/block/disk.ko": { depends: ["bus", "host"], softdep: ["pre: crypto-sum post: beep"] },
  "kernel/drivers/net/new-nic.ko": NIC,
  "kernel/fs/base.ko": { alias: ["fs-base"] },
  "kernel/fs/novel.ko": { alias: ["fs-novel", "crypto-shared"] },
  "kernel/drivers/bus/bus.ko": { alias: ["crypto-shared"] },
};

test("with busybox and kmod alone, a later kernel loads what the kept modules have come to need, and no more", async () => {
  const root = await smallSystem(MODULES, { drop: ["beep"] });
  await sh(`rm -r "$1"/lib/modules/*`, root);
  await addKernel(root, LATER, { version: release() });
  const blocked = "beep bits can_raw novel tables treefs";
  expect(await onDevice(root, "kmodtrim-watch refresh; xargs </run/kmodtrim-watch/unkept")).toBe(`${blocked}\n`);
  expect((await succeed(["why", root, "*"])).match(/(?<=: kmodtrim restore \S+ )\w+/g).join(" ")).toBe(blocked);

  await expectRequests(root, [
    ["/sbin/modprobe -q -- fs-tree", 1, "treefs"],
    // A kept module answers it too.
    ["/sbin/modprobe -q -- crypto-shared; true", 0, ""],
    ["/sbin/modprobe novel", 1, "novel"],
    [`kmodtrim-restore treefs && ${loads("treefs")}`, 0, ""],
    // A claim counts at the first request, which then gets as far as the kernel.
    [`echo can-raw >/var/lib/kmodtrim/claims/app; /sbin/modprobe can_raw; ${loads("can_raw")}`, 0, ""],
    [`mount -o bind /usr /usr; mount -o remount,bind,ro /usr; kmodtrim-restore novel && ${loads("novel")}`, 0, ""],
    [
      "mount -o bind /var /var; mount -o remount,bind,ro /var; kmodtrim-restore beep 2>&1 | grep 'until the next boot'",
      0,
      "",
    ],
    [loads("beep"), 0, ""],
  ]);
  expect((await check(root)).findings.filter(({ kind }) => kind === "need")).toEqual([]);
});

test("after a delete, the watch covers what is gone and the block what is left", async () => {
  const root = await busyboxSystem();
  await addKernel(root, MODULES, { version: release() });
  await prune(root, { keep: ["disk", "treefs"] });
  await prune(root, { mode: "block", reset: true, keep: ["disk"] });
  await expectRequests(root, [
    ["/sbin/modprobe beep", 1, "beep"],
    ["/sbin/modprobe fs-tree", 1, "treefs"],
    ["kmodtrim-restore beep 2>&1 | grep -q 'if a prune deleted it'", 0, ""],
    [`kmodtrim-restore fs-tree && ${loads("treefs")}`, 0, ""],
  ]);
});

test("on the running machine each mode holds at once, and leaves nothing behind", async () => {
  const root = await realRoot();
  await sh(
    `cd "$1"; rm -r lib/modules/* boot/*; mkdir -p opt/kmodtrim run/modprobe.d; cp "$2" usr/bin/node`,
    root,
    process.execPath,
  );
  await sh(`cp -r "$2"/{dist,templates,package.json} "$1/opt/kmodtrim"`, root, checkout);
  await addKernel(root, MODULES, { version: release() });
  const pruned = (mode) =>
    `node /opt/kmodtrim/dist/kmodtrim.cjs prune / --keep disk --no-infer --accept root-unreachable --mode ${mode} >/dev/null`;
  const beep = `${loads("beep")}; echo $?`;
  const printed = await onDevice(
    root,
    `${pruned("block")}; ${beep}; ${pruned("rehearse")}; ${beep}; ${pruned("block")}; ${beep}; ${pruned("delete")}
    find /run /etc /usr/lib /usr/sbin /usr/share -name '*kmodtrim*'`,
  );
  expect(printed).toBe("1\n0\n1\n");
});
