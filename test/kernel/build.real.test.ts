import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { fixtureKernel } from "../support/busybox-guest.ts";
import { fixture, must, run, scratch } from "../support/system.ts";
import { buildEmlog, copySources, inDebian13, targets } from "./builds.ts";

const machines = { amd64: "X86-64", arm64: "AArch64" };
const make = (folder: string, ...args: string[]) => run("make", ["-s", "-C", folder, ...args]);

describe.for(targets)("the build for $name", (target) => {
  test("has no warning with W=1", async () => {
    const folder = await buildEmlog(target);
    const log = ["stdout.log", "stderr.log"].map((file) => readFileSync(join(folder, file), "utf8")).join("");
    expect(log).toMatch(/LD \[M\].*emlog\.ko/);
    expect(log).not.toMatch(/warning/i);
  });

  test("gives a module for that kernel", async () => {
    const module = join(await buildEmlog(target), "emlog.ko");
    const { version } = await fixtureKernel(target.kernel);
    expect((await must("modinfo", ["-F", "vermagic", module])).split(" ")[0]).toBe(version);
    expect(await must("readelf", ["-h", module])).toContain(machines[target.arch]);
  });

  test.for(["mkemlog", "nbcat"])("gives a static %s under 100 KiB", async (name) => {
    const tool = join(await buildEmlog(target), name);
    const elf = await must("readelf", ["-hl", tool]);
    expect(elf).toContain(machines[target.arch]);
    expect(elf).not.toMatch(/INTERP|DYNAMIC/);
    expect(statSync(tool).size).toBeLessThan(100 * 1024);
  });
});

test("make tools needs no kernel headers, and follows a change of architecture", async () => {
  const folder = await copySources();
  for (const [prefix, machine] of [
    ["", machines.amd64],
    ["aarch64-linux-gnu-", machines.arm64],
  ]) {
    const result = await make(folder, "tools", "KDIR=/nonexistent", `CROSS_COMPILE=${prefix}`);
    expect(result).toMatchObject({ status: 0, stderr: "" });
    expect(await must("readelf", ["-h", join(folder, "nbcat")])).toContain(machine);
  }
});

test("the tools work with a libc, as other architectures build them", async () => {
  const folder = await copySources();
  expect(await make(folder, "tools", "TOOLS_LIBC=yes")).toMatchObject({ status: 0, stderr: "" });
  expect(await run("./nbcat", ["Kbuild", "missing"], { cwd: folder })).toMatchObject({
    status: 1,
    stdout: readFileSync(join(folder, "Kbuild"), "utf8"),
    stderr: "nbcat: missing: no such file or directory\n",
  });
});

test.for([
  { args: ["module", "KVER=0.0-none"], advice: "install linux-headers-0.0-none" },
  { args: ["tools", "CROSS_COMPILE=/nonexistent/aarch64-linux-gnu-"], advice: "install gcc-aarch64-linux-gnu" },
  {
    args: ["tools", "CROSS_COMPILE=aarch64-linux-gnu-", "TOOLS_CFLAGS=-nostdinc"],
    advice: "install linux-libc-dev-arm64-cross",
  },
])("a missing piece is named: $advice", async ({ args, advice }) => {
  const { status, stderr } = await make(await copySources(), ...args);
  expect(status).not.toBe(0);
  expect(stderr).toContain(advice);
});

test("make install puts the module under KDIR's release in DESTDIR", async () => {
  const { version } = await fixtureKernel("debian12");
  const root = scratch();
  const kdir = join(await fixture("headers12"), "kdir");
  const result = await make(await copySources(), "-j2", "install", `KDIR=${kdir}`, `DESTDIR=${root}`);
  expect(result.status, result.stderr).toBe(0);
  expect(readFileSync(join(root, "lib/modules", version, "modules.dep"), "utf8")).toBe("updates/emlog.ko:\n");
  for (const tool of ["mkemlog", "nbcat"]) expect(existsSync(join(root, "usr/local/bin", tool))).toBe(true);
});

test("plain make and make install serve the running kernel, and DKMS installs and removes it", async () => {
  const { version } = await fixtureKernel("kernel13");
  const { status, stdout, stderr } = await inDebian13(
    await copySources(),
    `# The chroot has no kernel of its own: uname names the one whose headers it has.
    printf '#!/bin/sh\\n[ "$1" = -r ] && echo ${version} || /usr/bin/uname "$@"\\n' >/usr/local/bin/uname
    chmod +x /usr/local/bin/uname
    export PATH=/usr/local/bin:/usr/sbin:/usr/bin
    module() { modinfo -k ${version} -F "$1" emlog; }
    # DKMS refreshes only an index that exists.
    depmod ${version}
    dkms install . >&2
    dkms status; module filename
    dkms remove "emlog/$(module version)" --all >&2
    dkms status
    { make -j2 && make install; } >&2
    module filename; command -v mkemlog; command -v nbcat`,
  );
  expect(status, stderr).toBe(0);
  expect(stdout.trim().split("\n")).toEqual([
    expect.stringMatching(/^emlog\/.*: installed$/),
    expect.stringContaining(`/lib/modules/${version}/updates/dkms/emlog.ko`),
    `/lib/modules/${version}/updates/emlog.ko`,
    "/usr/local/bin/mkemlog",
    "/usr/local/bin/nbcat",
  ]);
});
