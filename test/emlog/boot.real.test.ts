import { readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { inChroot, LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { fixture, sh } from "../support/system.ts";
import { bareInitramfs, bootRoot } from "../support/systemd-guest.ts";
import { put } from "../support/tree.ts";
import { busyboxRoot, inGuest } from "./busybox-init.ts";
import { emlog, kdirOf, text } from "./roots.ts";

test("a Debian root gets a log, is pruned and boots, and a service's output is in the log", async () => {
  const root = await realRoot("debian12", {
    "etc/systemd/system/app.service":
      "[Unit]\nBefore=guest-test.service\n[Service]\nType=oneshot\nUser=daemon\nExecStart=sh -c 'echo hello >/var/log/app/out'\n",
    "etc/systemd/system/multi-user.target.wants/app.service": { link: "../app.service" },
  });
  await sh(`mknod "$1/var/log/stale" c 1 3`, root);
  const logs = ["/var/log/app/out:2048:0640:1", "/var/log/stale:8", "/dev/log-%n $HOME:4"];
  await succeed(["emlog", root, "--kdir", await kdirOf(), ...logs.flatMap((log) => ["--log", log])]);
  await succeed(["prune", root, "--lsmod", LSMOD]);
  const { state, output, status } = await bootRoot(
    root,
    `nbcat /var/log/app/out
    stat -c '%Lr %a %u' /var/log/app/out
    for log in /var/log/stale '/dev/log-%n $HOME'; do echo "in $log" >"$log"; nbcat "$log"; done
    systemctl restart emlog; nbcat /var/log/app/out
    dpkg --verify kmodtrim-emlog
    dpkg --purge kmodtrim-emlog >/dev/null; ls /var/log/app`,
    { initrd: await bareInitramfs(root) },
  );
  expect({ state, status, output: output.split("\n") }).toEqual({
    state: "running",
    status: 0,
    output: ["hello", "2048 640 1", "in /var/log/stale", "in /dev/log-%n $HOME", "hello", ""],
  });
});

describe("under busybox init on arm64", () => {
  const odd = "/var/log/a b'\"$(touch x)`touch x`\\n;*é ";
  const cases = {
    "the nodes are there before a service starts, a large one and an oddly named one too": [
      `boot 'cd /var/log; for log in *; do echo hi >"$log"; stat -c "%n|%T %a %u" "$log"; nbcat "$log"; done; find / -xdev -name x'`,
      `${odd.slice(9)}|4 660 0\nhi\napp|800 640 7\nhi\n`,
    ],
    "a node of another major, size or mode is replaced": [
      `for node in "1 3" "$((0x$(stat -c %t /dev/emlog))) 8"; do
        rm /target/var/log/app /target/dev/emlog; mknod /target/var/log/app c $node; mknod /target/dev/emlog c $node
        boot 'echo new >/var/log/app; nbcat /var/log/app; stat -c "%T %a" /var/log/app'
      done
      chmod 666 /target/var/log/app; boot 'stat -c %a /var/log/app'`,
      "new\n800 640\nnew\n800 640\n640\n",
    ],
    "a regular file or a link is never destroyed": [
      `rm /target/var/log/app; echo precious >/target/var/log/app; boot 'cat /var/log/app'
      ln -sf /dev/null /target/var/log/app; boot 'readlink /var/log/app'; rm /target/var/log/app`,
      /^emlog-nodes: \/var\/log\/app is no emlog node.*\nprecious\nemlog-nodes: .*\n\/dev\/null\n$/,
    ],
    "a nodev or read-only filesystem is named, with the way out": [
      `mount -t tmpfs -o nodev log /target/var/log; boot : | tail -n 1; umount /target/var/log
      mount -t tmpfs -o ro log /target/var/log; boot : | tail -n 1; umount /target/var/log`,
      /^emlog-nodes: .*nodev, declare the log under \/dev.*\nemlog-nodes: .*read-only, declare the log under \/dev.*\n$/,
    ],
    "a file edited by hand is read, and a device of the kernel's stays": [
      `printf '\\357\\273\\277/one:1\\r\\n\\r\\n # mine: a\\r\\n  /two:2:600 # mine\\r\\n/dev/null:8\\n/three:3' >/target/etc/emlog.conf
      boot 'stat -c "%n %T %a" /one /two /three; stat -c %t:%T /dev/null'`,
      /^emlog-nodes: \/dev\/null is no emlog node.*\n\/one 1 660\n\/two 2 600\n\/three 3 660\n1:3\n$/,
    ],
    "the nodes go when the module doesn't load": [
      `rm /target/lib/modules/*/updates/emlog.ko /target/two; echo precious >/target/two
      boot 'ls /one /three; cat /two; ls /dev/null' | grep -v ^modprobe`,
      /^emlog-nodes: emlog is not loaded.*\n(ls: .*No such file.*\n){2}precious\n\/dev\/null\n$/,
    ],
  };
  let outputs;

  beforeAll(async () => {
    const root = await busyboxRoot("kernel12-arm64");
    const options = { kdir: await kdirOf("headers12-arm64"), log: [`${odd}:4`, "/var/log/app:2048:640:7"] };
    expect((await emlog(root, options)).warnings).toEqual([]);
    expect((await emlog(root, options)).changes).toEqual([]);
    const script = Object.values(cases).map(([commands]) => commands);
    outputs = (await inGuest(root, "kernel12-arm64", script.join("\necho @@\n"))).split("@@\n");
  });

  test.for(Object.entries(cases).map(([name, [, expected]], index) => ({ name, expected, index })))(
    "$name",
    ({ expected, index }) => {
      expect(outputs[index]).toEqual(expected instanceof RegExp ? expect.stringMatching(expected) : expected);
    },
  );
});

test("Debian's SysV rc runs the script after the mounts, before and after insserv has seen it", async () => {
  const script = (name) =>
    `#!/bin/sh\n### BEGIN INIT INFO\n# Provides: ${name}\n# Required-Start:\n# Required-Stop:\n# Default-Start: S\n# Default-Stop:\n### END INIT INFO\nsleep 0.2; echo ${name} >>/ran\n`;
  const root = await realRoot();
  // The root's own scripts would start real daemons.
  await sh(
    `rm -r "$1"/etc/{init.d,rc?.d}/*; tar -C "$2/root" -c . | tar -C "$1" -x --keep-directory-symlink`,
    root,
    await fixture("sysvinit12"),
  );
  put(root, { "etc/init.d/mountall.sh": script("mountall"), "etc/insserv.conf": "$local_fs +mountall\n" });
  expect(await inChroot(root, "insserv mountall.sh")).toMatchObject({ status: 0 });
  const order = text(root, "etc/init.d/.depend.boot");
  await succeed(["prune", root, "--lsmod", LSMOD, "--emlog", "--kdir", await kdirOf(), "--log", "/a:8"]);
  // The real one would load a module into this machine's kernel.
  put(root, { "usr/sbin/emlog-nodes": "#!/bin/sh\necho emlog >>/ran\n" });
  const boot = "rm -f /ran; RUNLEVEL=S PREVLEVEL=N /lib/init/rc S >/rc.log 2>&1; cat /ran";
  const { stdout } = await inChroot(root, `${boot}; grep -o 'makefile-style' /rc.log; insserv; ${boot}`);
  expect(stdout).toBe("mountall\nemlog\nmakefile-style\nmountall\nemlog\n");

  await emlog(root);
  expect(readdirSync(join(root, "etc/rcS.d"))).toEqual(["README", "S01mountall.sh", "S02emlog"]);
  expect(await inChroot(root, "dpkg --purge kmodtrim-emlog")).toMatchObject({ status: 0, stderr: "" });
  expect(readdirSync(join(root, "etc/rcS.d"))).toEqual(["README", "S01mountall.sh"]);
  expect(text(root, "etc/init.d/.depend.boot")).toBe(order);
});
