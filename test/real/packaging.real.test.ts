import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { activeLines, buildDeb } from "../support/dpkg.ts";
import { kmodtrimDeb, nodeDeb, offerDebs } from "../support/installed.ts";
import { inChroot, kernelVersion, realRoot, succeed } from "../support/kmodtrim.ts";
import { fixture, must, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

let debs;
let version;
let cloud;

const claiming = (name, number, files = {}) =>
  buildDeb(name, number, files, { edit: (folder) => succeed(["snippets", "vfat", "--dir", join(folder, "DEBIAN")]) });

beforeAll(async () => {
  version = kernelVersion(join(await fixture("debian12"), "root"));
  cloud = kernelVersion(join(await fixture("kernel12-cloud"), "root"));
  const postinst =
    "#!/bin/sh\nset -e\nkmodtrim add --static virtio_blk virtio_net virtio_pci ext4\nkmodtrim prune / --no-infer\n";
  debs = {
    nodejs: await nodeDeb(),
    kmodtrim: await kmodtrimDeb(),
    provision: await buildDeb(
      "provision",
      "1",
      { "DEBIAN/postinst": postinst },
      { control: "Depends: kmodtrim, linux-image-amd64\n" },
    ),
    one: await claiming("one", "1"),
    one2: await claiming("one", "2"),
    broken: await claiming("one", "3", { "DEBIAN/preinst": "#!/bin/sh\nexit 1\n" }),
    two: await claiming("two", "1"),
    late: await buildDeb(
      "late",
      "1",
      {
        "DEBIAN/postinst": "#!/bin/sh\necho dummy >/var/lib/kmodtrim/claims/late\n",
        "DEBIAN/prerm": "#!/bin/sh\nrm /var/lib/kmodtrim/claims/late\n",
      },
      { control: `Depends: linux-image-${cloud}\n` },
    ),
    cloud: join(await fixture("kernel12-cloud"), "kernel.deb"),
  };
});

async function system() {
  const root = await realRoot();
  // Every package is a file here, and apt would read its lists again at each step.
  await sh(`rm "$1"/var/lib/apt/lists/*_*`, root);
  await offerDebs(root, debs);
  /** Runs a script that must succeed and leave dpkg and apt content. INITRD=No skips the slow initramfs. */
  const step = async (script) => {
    const result = await inChroot(root, `{ ${script}; } 2>&1; apt-get -qq check >&2; dpkg --audit >&2`, {
      env: { INITRD: "No" },
    });
    expect(result, result.stdout).toMatchObject({ status: 0, stderr: "" });
    return result.stdout;
  };
  const modules = async (of) =>
    (await sh(`find "$1" -name '*.ko' -printf '%f\\n'`, join(root, "lib/modules", of))).match(/.+/g);
  return { root, step, modules };
}

const APT = "apt-get -y --no-install-recommends -o APT::Sandbox::User=root -o Dpkg::Use-Pty=0";

test("a system stays right through installs, upgrades, a new kernel and removals", async () => {
  const { root, step, modules } = await system();
  const vfat = async (script, of = version) => {
    await step(`${script}; kmodtrim add --static ext4`);
    return activeLines(root, of).filter((line) => line.startsWith("vfat"));
  };

  await step(
    `${APT} install /debs/nodejs.deb /debs/kmodtrim.deb /debs/one.deb /debs/two.deb; ${APT} install /debs/provision.deb`,
  );
  expect(await modules(version)).toContain("vfat.ko");
  expect((await modules(version)).length).toBeLessThan(30);
  expect(
    await step(`dpkg --verify linux-image-${version}; dpkg-query -Wf '\${X-Kmodtrim-Pruned}' linux-image-${version}`),
  ).toBe("yes");

  expect(await vfat("dpkg-reconfigure one")).toEqual(["vfat:2"]);
  expect(await vfat("dpkg -i /debs/one2.deb")).toEqual(["vfat:2"]);
  expect(await vfat("! dpkg -i /debs/broken.deb")).toEqual(["vfat:2"]);
  expect(await vfat("dpkg --remove one; kmodtrim add vfat")).toEqual(["vfat:2"]);

  // The initramfs is built from few modules, and yet a package that is configured after the kernel gets its own.
  await step(`kmodtrim hook enable; INITRD=Yes ${APT} install /debs/cloud.deb /debs/late.deb`);
  const early = (await step(`lsinitramfs /boot/initrd.img-${cloud}; dpkg --purge late`)).match(/[\w-]+\.ko$/gm);
  expect(early).toContain("virtio_blk.ko");
  expect(await modules(cloud)).toEqual(expect.arrayContaining(early));
  expect(await modules(cloud)).toEqual(expect.arrayContaining(["vfat.ko", "virtio_net.ko", "dummy.ko"]));
  expect((await modules(cloud)).length).toBeLessThan(40);
  expect(await step(`dpkg --verify linux-image-${cloud}`)).toBe("");

  expect(await vfat(`dpkg --purge provision linux-image-amd64 linux-image-${version}`, cloud)).toEqual(["vfat:2"]);
  expect(readdirSync(join(root, "lib/modules"))).toEqual([cloud]);
  expect(await vfat("dpkg --purge one two", cloud)).toEqual(["vfat:1"]);

  await step(`kmodtrim restore / nft_nat --from /debs/cloud.deb; kmodtrim prune /; modprobe -S ${cloud} -n nft_nat`);
  expect(await step(`dpkg --verify linux-image-${cloud}; dpkg -S nf_nat.ko`)).toMatch(
    /^linux-image-\S+: \/lib\/modules\/\S+\n$/,
  );

  // Evidence that can't be resolved keeps everything, and the upgrade succeeds.
  const output = await step("echo '{' >/var/lib/kmodtrim/selection.json; dpkg -i /debs/cloud.deb");
  expect(output).toContain(`warning: [kernel-whole] kernel ${cloud} keeps all its modules`);
  expect((await modules(cloud)).length).toBeGreaterThan(900);

  // An unregistered kernel keeps its files, and installing it again brings all back.
  await step(
    `kmodtrim hook disable; kmodtrim prune / --reset --unregister linux-image-${cloud}; ! dpkg -s linux-image-${cloud}`,
  );
  expect(await modules(cloud)).toContain("virtio_net.ko");
  await step("dpkg -i /debs/cloud.deb");
  expect((await modules(cloud)).length).toBeGreaterThan(900);
});

test("under plain dpkg a prune waits for dpkg's hook, or says how to finish where that won't fire", async () => {
  const { root, step, modules } = await system();
  expect(await step("dpkg -i /debs/nodejs.deb /debs/kmodtrim.deb /debs/provision.deb")).toContain(
    "run: kmodtrim finish",
  );
  expect((await modules(version)).length).toBeGreaterThan(3900);

  const output = await step("rm /var/lib/kmodtrim/queue.json; dpkg -i /debs/provision.deb");
  expect(output).not.toContain("warning");
  expect((await modules(version)).length).toBeLessThan(30);
  expect(await step(`dpkg -s linux-image-${version} | grep Kmodtrim; kmodtrim finish`)).toBe(
    "X-Kmodtrim-Pruned: yes\nNothing is queued.\n",
  );
  expect(await step("dpkg-reconfigure provision; kmodtrim finish")).toContain(
    "dpkg-reconfigure runs none of dpkg's hooks; when it has ended, run: kmodtrim finish",
  );
  expect(existsSync(join(root, "var/lib/kmodtrim/queue.json"))).toBe(false);
});

test("under apt, kmodtrim and the provisioning package work in one install, and an older hook is put right", async () => {
  const { root, step, modules } = await system();
  const lateHook = { "etc/kernel/postinst.d/zzz-kmodtrim": '#!/bin/sh\nkmodtrim hook run --kernel "$1"\n' };
  const hooks = () => readdirSync(join(root, "etc/kernel/postinst.d")).filter((name) => name.endsWith("-kmodtrim"));
  put(root, lateHook);
  await step("dpkg --unpack /debs/kmodtrim.deb; test -x /etc/kernel/postinst.d/do-kmodtrim; dpkg --purge kmodtrim");
  expect(hooks()).toEqual([]);
  expect(await step(`${APT} install /debs/nodejs.deb /debs/kmodtrim.deb /debs/provision.deb`)).not.toContain("warning");
  expect((await modules(version)).length).toBeLessThan(30);

  // Where npm upgraded kmodtrim, the older hook runs once more, after the initramfs was built.
  put(root, { ...lateHook, "usr/local/bin/update-initramfs": '#!/bin/sh\necho "$@" >/rebuilt\n' });
  const output = await step(`dpkg-reconfigure linux-image-${version}; cat /rebuilt`);
  expect([output, hooks()]).toEqual([expect.stringContaining(`\n-u -k ${version}\n`), ["do-kmodtrim"]]);
});

test("the .deb has no lintian error, and installs and runs on Debian 13", async () => {
  expect(await must("lintian", ["--allow-root", "--fail-on", "error", debs.kmodtrim])).not.toMatch(/^E:/m);
  expect(await must("dpkg-deb", ["-c", debs.kmodtrim])).toMatch(
    /completions\/kmodtrim\n.*man1\/kmodtrim.1.gz\n.*man1\/limopack.1.gz/s,
  );
  const root = await realRoot("debian13");
  await offerDebs(root, { kmodtrim: debs.kmodtrim });
  await must("cp", ["-al", join(await fixture("kernel13"), "root"), join(root, "image")]);
  const { status, stdout, stderr } = await inChroot(
    root,
    "dpkg -i /debs/kmodtrim.deb; limopack -v; kmodtrim prune /image --keep vfat --no-infer",
  );
  expect([status, stdout], stderr).toEqual([0, expect.stringMatching(/Version: .*-> 2 modules/s)]);
});
