import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { offerDebs } from "../support/installed.ts";
import { inChroot, KMODTRIM, kernelVersion, kmodtrim, LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { exampleWith } from "../support/manual.ts";
import { fixture, must, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";
import { APT, prunedDevice, upgradeKernels } from "../support/upgrade.ts";

const recipe = (word) => exampleWith("docs/upgrades.md", word);

/** A kernel hook that kills what has started it, from apt down to run-parts, once. */
const POWER_CUT = `#!/bin/sh
rm "$0"
pid=$PPID
while [ "$pid" -gt 1 ]; do pids="$pid $pids"; pid=$(sed -n 's/^PPid:\\s*//p' "/proc/$pid/status"); done
kill -KILL $pids
`;

/** Runs the manual's CI job with an apt that knows only `archive`, and a new key. Gives the job's folder. */
async function runJob(image, archive) {
  const cwd = scratch();
  put(cwd, {
    "bin/kmodtrim": { link: KMODTRIM },
    "pruned.tar": { link: image },
    "apt/etc/apt/sources.list": `deb [trusted=yes] copy:${archive} ./\n`,
    "apt/var/lib/dpkg/status": "",
    "apt.conf": `Dir "${cwd}/apt"; APT::Sandbox::User "root";\n`,
  });
  const env = { PATH: `${cwd}/bin:${process.env.PATH}`, APT_CONFIG: `${cwd}/apt.conf`, GNUPGHOME: `${cwd}/keys` };
  const setUp = `trap 'gpgconf --kill all' EXIT
    mkdir -p apt/var/lib/apt/lists/partial apt/var/cache/apt/archives/partial; apt-get -qq update
    mkdir -m 700 keys; gpg --batch --passphrase '' --quick-generate-key fleet@example.org ed25519; gpg --export >fleet.gpg`;
  await must("sh", ["-ec", `${setUp}\n${recipe("apt-ftparchive")}`], { cwd, env });
  return cwd;
}

test("by the manual's recipe, a device with 80 MB free and no Node.js takes a later kernel, and boots it", async () => {
  const { older, later } = await upgradeKernels();
  const device = await prunedDevice();
  await device.offer("debian", [later.deb, later.meta]);
  const job = await runJob(device.root, join(device.repositories, "debian"));
  await must("cp", ["-a", join(job, "repository"), device.repositories]);
  put(device.root, {
    "etc/apt/keyrings/fleet.gpg": readFileSync(join(job, "fleet.gpg")),
    "etc/apt/sources.list.d/fleet.sources": recipe("Signed-By").replace(
      "https://updates.example.org",
      "copy:/srv/repositories",
    ),
    "etc/apt/preferences.d/fleet": recipe("Pin-Priority"),
  });
  const slim = (await sh(`ls "$1"/repository/linux-image-"$2"_*.deb`, job, later.version)).trim();
  expect(statSync(slim).size).toBeLessThan(16e6);

  await device.step(`if command -v node; then exit 1; fi; ${APT} update`);
  const oldKernel = async (link) =>
    (
      await device.shell(
        `md5sum </vmlinuz${link}; md5sum </initrd.img${link}; md5sum $(find /lib/modules/${older.version} -type f | sort)`,
      )
    ).stdout;
  const [before, usedBefore] = [await oldKernel(""), device.usedBytes()];

  // On a full disk dpkg takes back what it had unpacked.
  await device.leaveFree(10e6);
  expect((await device.shell(`${APT} dist-upgrade 2>&1`)).stdout).toContain("No space left on device");
  expect(await oldKernel("")).toBe(before);

  // From here on the device has just the room that its prune printed.
  const room = device.pruned.upgradeRoom.repack;
  expect(room).toBeLessThan(80e6);
  await device.leaveFree(room - (device.usedBytes() - usedBefore));
  put(device.root, { "power-cut": POWER_CUT });
  const cut = await device.shell(
    `install /power-cut /etc/kernel/postinst.d/00-cut; ${APT} --fix-broken dist-upgrade; exit`,
  );
  expect(cut.status, cut.stdout + cut.stderr).toBe(137);
  expect(await oldKernel(".old")).toBe(before);

  await device.step("dpkg --configure -a");
  const name = `linux-image-${later.version}`;
  expect(await device.step(`dpkg --verify ${name}; dpkg-query -Wf '\${Kmodtrim-Pruned}' ${name}`)).toBe("yes");
  expect(await device.step(`${APT} update; ${APT} dist-upgrade`)).toContain("0 upgraded, 0 newly installed");
  expect(statSync(join(device.root, "initrd.img")).size).toBeLessThan(10e6);

  await device.step(`${APT} purge linux-image-${older.version}`);
  expect(await kmodtrim(["check", device.root])).toMatchObject({ status: 0, stderr: "" });
  // A module with a broken signature would taint the kernel.
  expect(await device.boot(later.version, "cat /proc/sys/kernel/tainted")).toMatchObject({ status: 0, output: "0\n" });
});

test("Debian 13's kernel, with its modules compressed below /usr/lib, is repacked and installed under the same name", async () => {
  const root = await realRoot("system13");
  const name = `linux-image-${kernelVersion(root)}`;
  await succeed(["prune", root, "--lsmod", LSMOD]);
  const slim = join(scratch(), "slim.deb");
  const stock = join(await fixture("kernel13"), "kernel.deb");
  await succeed(["repack", stock, "--for", root, "--keep", "btrfs", "--strict", "-o", slim]);
  expect(statSync(slim).size).toBeLessThan(20e6);

  await offerDebs(root, { slim });
  const script = `dpkg -i /debs/slim.deb >&2; dpkg --verify ${name}; modinfo -k ${kernelVersion(root)} -n btrfs`;
  expect(await inChroot(root, script, { env: { INITRD: "No" } })).toMatchObject({
    status: 0,
    stdout: `/lib/modules/${kernelVersion(root)}/kernel/fs/btrfs/btrfs.ko.xz\n`,
  });
  expect(await kmodtrim(["check", root])).toMatchObject({ status: 0, stderr: "" });
});
