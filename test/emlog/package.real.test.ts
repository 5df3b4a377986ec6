import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { pruneImage } from "../../src/operations/prune.ts";
import { inChroot, kernelVersion, LSMOD, realRoot } from "../support/kmodtrim.ts";
import { must, run, scratch, sh } from "../support/system.ts";
import { addKernel, dumpTree, put, smallRoot, VERSION } from "../support/tree.ts";
import { emlog, fakeKo, kdirOf, text } from "./roots.ts";

const quiet = (stdout) => ({ status: 0, stdout, stderr: "" });
const PURGE = "dpkg --purge kmodtrim-emlog >/dev/null";

describe("on Debian 12", () => {
  let root;
  let before;
  // The rest of the root is 500 MB that the package has no file in.
  const dump = async () =>
    (await Promise.all(["etc", "lib/modules/", "lib/systemd/system"].map((path) => dumpTree(join(root, path))))).join(
      "",
    ) +
    (await sh(
      `cd "$1"; stat -c '%F %N' lib; ls usr/bin usr/sbin usr/lib var/lib/dpkg/info; cat var/lib/dpkg/status`,
      root,
    ));

  beforeAll(async () => {
    root = await realRoot();
    await pruneImage(root, { lsmod: [LSMOD] });
    // dpkg puts the status in its own order.
    await inChroot(root, "echo dpkg install | dpkg --set-selections");
    before = await dump();
    await emlog(root, { kdir: await kdirOf(), log: ["/var/log/app:4096"] });
  });

  test("dpkg and apt know the package, also after a prune", async () => {
    const check = "dpkg -S mkemlog; dpkg --verify kmodtrim-emlog; dpkg --audit; apt-get -qq check";
    expect((await pruneImage(root, { emlog: true })).outcome).toBe("unchanged");
    expect(await inChroot(root, check)).toMatchObject(quiet("kmodtrim-emlog: /usr/bin/mkemlog\n"));
  });

  test("a second run changes nothing, even once dpkg has rewritten its status", async () => {
    await inChroot(root, "echo kmodtrim-emlog hold | dpkg --set-selections");
    expect((await emlog(root, { kdir: await kdirOf(), log: ["/var/log/app:4096"] })).changes).toEqual([]);
    await inChroot(root, "echo kmodtrim-emlog install | dpkg --set-selections");
  });

  test("the logs outlast a removal, and a purge leaves the image as it was", async () => {
    expect(await inChroot(root, "dpkg --remove kmodtrim-emlog >/dev/null")).toMatchObject(quiet(""));
    await emlog(root, { kdir: await kdirOf() });
    expect(text(root, "etc/emlog.conf")).toContain("/var/log/app:4096");
    expect(await inChroot(root, PURGE)).toMatchObject(quiet(""));
    expect(await dump()).toBe(before);
  });

  test("the module goes with its kernel", async () => {
    await emlog(root, { kdir: await kdirOf() });
    const version = kernelVersion(root);
    const { status, stdout } = await inChroot(
      root,
      `dpkg --purge linux-image-amd64 linux-image-${version} >&2; dpkg --verify kmodtrim-emlog; ls /lib/modules/${version}`,
    );
    expect({ status, stdout }).toEqual({ status: 0, stdout: "modules.active\n" });
  });
});

describe("dpkg --root, with scripts run outside the image", () => {
  const purge = (root) =>
    run("dpkg", [`--root=${root}`, "--force-script-chrootless", "--log=/dev/null", "--purge", "kmodtrim-emlog"]);
  const files = { "var/lib/dpkg/status": "", "etc/inittab": "::sysinit:/bin/mount -a\n::respawn:/bin/app\n" };

  test("purges the nodes, the inittab line and emlog's entries, and nothing outside the root", async () => {
    const outside = scratch();
    const root = await smallRoot(
      { "kernel/a.ko.xz": {} },
      { files: { ...files, away: { link: outside }, file: "mine" } },
    );
    await addKernel(root, { "kernel/a.ko": {} }, { version: "6.2.0" });
    put(root, { [`lib/modules/${VERSION}/modules.active`]: "a:2\n" });
    await emlog(root, { ko: fakeKo(), kernel: VERSION, log: ["/node:8", "/away/node:8", "/file:8"] });
    await emlog(root, { ko: fakeKo({ version: "6.2.0" }), kernel: "6.2.0" });
    expect(await must("dpkg", [`--root=${root}`, "-S", "emlog.ko"])).toMatch(/ko\.xz\n.*6\.2\.0/);
    await sh(`mknod "$1/node" c 240 8; mknod "$2/node" c 240 8`, root, outside);

    expect((await purge(root)).status).toBe(0);
    expect(await sh(`grep -rl emlog "$1" || true; find "$1" -name '*emlog*'`, root)).toMatch(/^(.*status-old\n)?$/);
    expect(text(root, `lib/modules/${VERSION}/modules.active`)).toMatch(/^a:2$/m);
    expect(text(root, `lib/modules/${VERSION}/modules.dep`)).toBe("kernel/a.ko.xz:\n");
    expect([text(root, "etc/inittab"), text(root, "file")]).toEqual([files["etc/inittab"], "mine"]);
    expect([existsSync(join(root, "node")), readdirSync(outside)]).toEqual([false, ["node"]]);
  });

  test("doesn't let a depmod that can't read the modules empty their index", async () => {
    const root = await smallRoot({ "kernel/a.ko.gz": {} }, { files, index: false });
    await emlog(root, { ko: fakeKo() });
    expect((await purge(root)).status).toBe(0);
    expect(text(root, `lib/modules/${VERSION}/modules.dep`)).toBe("kernel/a.ko.gz:\n");
  });
});
