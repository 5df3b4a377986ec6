import { readdirSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { inDebian13 } from "../kernel/builds.ts";
import { kernelVersion, kmodtrim } from "../support/kmodtrim.ts";
import { checkout, fixture, must, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";
import { busyboxRoot, inGuest } from "./busybox-init.ts";
import { installedKo, kdirOf, slimRoot, unpackHeaders } from "./roots.ts";

/** A PATH with only these programs. */
async function pathOf(...programs) {
  const bin = scratch();
  await sh(`bin=$1; shift; for name; do ln -s "$(command -v "$name")" "$bin"; done`, bin, ...programs);
  return bin;
}

describe("a build for Debian 12", () => {
  const [folder, env] = [scratch(), { XDG_CACHE_HOME: scratch() }];
  const cache = join(env.XDG_CACHE_HOME, "kmodtrim/emlog-1");
  let root;
  let kdir;

  beforeAll(async () => {
    // Debian's Makefile includes the common half from /usr/src, where this host doesn't have it.
    const [other, withHeaders] = [await slimRoot(), await slimRoot()];
    await unpackHeaders(withHeaders, "headers12");
    await must("tar", ["-C", withHeaders, "-cf", join(folder, "in.tar"), "."]);
    [root, kdir] = [other, await kdirOf()];
    const results = await Promise.all([
      kmodtrim(["emlog", join(folder, "in.tar"), "-o", join(folder, "out.tar")], { env }),
      kmodtrim(["emlog", root, "--kdir", kdir], {
        env: { ...env, ARCH: "arm", CROSS_COMPILE: "x-", KCFLAGS: "-Wrong" },
      }),
    ]);
    expect(results).toMatchObject([
      { status: 0, stderr: "" },
      { status: 0, stderr: "" },
    ]);
  });

  test("is the same from headers in a tar as from --kdir, made at one time", async () => {
    await sh(`tar -xOf "$1/out.tar" --wildcards '*/updates/emlog.ko' | cmp - "$2"`, folder, installedKo(root));
    expect(await must("modinfo", ["-F", "vermagic", installedKo(root)])).toMatch(`${kernelVersion(root)} SMP`);
    expect(readdirSync(cache).map((name) => name.split("-")[0])).toEqual(["emlog.ko", "emlog.ko", "mkemlog", "nbcat"]);
  });

  test("is cached until the compiler changes or the entry is damaged", async () => {
    const bin = await pathOf("flock", "depmod", "tar", "gcc", "gcc-12");
    const withoutMake = async () =>
      kmodtrim(["emlog", await slimRoot(), "--kdir", kdir], { env: { ...env, PATH: bin } });
    const needsMake = { status: 1, stderr: expect.stringContaining("install the Debian package make") };
    expect(await withoutMake()).toMatchObject({ status: 0, stderr: "" });
    truncateSync(join(cache, readdirSync(cache).at(-1)), 100);
    expect(await withoutMake()).toMatchObject(needsMake);
    put(bin, { "gcc-12": "#!/bin/sh\necho another gcc\n" });
    expect(await kmodtrim(["emlog", root, "--kdir", kdir], { env: { ...env, PATH: bin } })).toMatchObject(needsMake);
  });
});

describe("what is missing is named, and nothing changes", () => {
  async function refusal(root, args, env = {}) {
    const before = await sh(`find "$1" -printf '%p %T@\\n' | md5sum`, root);
    const { status, stderr } = await kmodtrim(["emlog", root, ...args], { env: { XDG_CACHE_HOME: scratch(), ...env } });
    expect([status, await sh(`find "$1" -printf '%p %T@\\n' | md5sum`, root)]).toEqual([1, before]);
    return stderr;
  }

  test("a cross compiler", async () => {
    const args = ["--kdir", await kdirOf("headers12-arm64")];
    const stderr = await refusal(await slimRoot("kernel12-arm64"), args, {
      PATH: await pathOf("flock", "gcc", "gcc-12"),
    });
    expect(stderr).toContain("install the Debian package gcc-12-aarch64-linux-gnu");
  });

  test("the headers of this kernel", async () => {
    const stderr = await refusal(await slimRoot("kernel12-arm64"), ["--kdir", await kdirOf()]);
    expect(stderr).toMatch(/is for kernel 6\.1.*-amd64, so its module would not have the vermagic of 6\.1.*-arm64/);
  });

  test("the common half of the headers", async () => {
    const root = await slimRoot();
    await unpackHeaders(root, "headers12", ["headers"]);
    expect(await refusal(root, [])).toMatch(/install the package linux-headers-6\.1.*-common/);
  });

  test.for([
    ["architecture", "busybox", "arm64", /programs are for arm64 .* can't run on this host; install/],
    [
      "release",
      "debian13",
      "root/usr/lib/linux-kbuild-*/scripts/mod/modpost.real-lsb-64",
      /can't run on this host .*GLIBC.*chroot/,
    ],
  ])("a host that runs the headers' programs, which are of another %s", async ([, name, program, message]) => {
    const kdir = scratch();
    await sh(
      `cd -P "$1"; cp -aL . "$2"; echo "include $(realpath ../*-common)/Makefile" >"$2/Makefile"
      for ours in mod/modpost basic/fixdep; do cp "$3"/$4 "$2/scripts/$ours"; done`,
      ...[await kdirOf(), kdir, await fixture(name), program],
    );
    expect(await refusal(await slimRoot(), ["--kdir", kdir])).toMatch(message);
  });

  test("the compiler of another release", async () => {
    const root = await slimRoot("kernel13");
    const kdir = join(await fixture("debian13"), "root/usr/src", `linux-headers-${kernelVersion(root)}`);
    const stderr = await refusal(root, ["--kdir", kdir], { PATH: await pathOf("flock", "xz", "gcc", "make") });
    expect(stderr).toMatch(/install the Debian package gcc-14 .* chroot or container of the image's own release/);
  });
});

test("the installed npm package builds for Debian 13 with the headers in the host's /usr/src", async () => {
  const root = await busyboxRoot("kernel13");
  const folder = join(root, "..");
  await sh(
    `cd "$1"; mkdir package; cp -r "$2"/{package.json,dist,docs,kernel,templates} package
    (cd package; npm pkg delete scripts; npm pack --silent --pack-destination ..)
    npm install --silent --offline --global --prefix "$1/prefix" ./kmodtrim-*.tgz; rm -r package`,
    folder,
    checkout,
  );
  const command = "env -i PATH=/usr/bin XDG_CACHE_HOME=/mnt/cache prefix/bin/kmodtrim emlog root";
  const { status, stdout, stderr } = await inDebian13(folder, `${command} && ${command}`);
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  expect(stdout).toMatch(/^Installed emlog for kernel 6\.12.*Nothing to change.\n$/s);
  expect(installedKo(root)).toMatch(/emlog\.ko\.xz$/);
  const output = await inGuest(root, "kernel13", "boot 'echo from 6.12 >/dev/emlog; nbcat /dev/emlog'");
  expect(output).toBe("from 6.12\n");
});
