import { readdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { readKernelImage } from "../../src/cves/map/kernel-image.ts";
import { lineTableFiles } from "../../src/cves/map/line-tables.ts";
import { Elf } from "../../src/modules/elf.ts";
import {
  buildFiles,
  cvesJson,
  dataOf,
  FOLDER,
  folderOf,
  prunedRoot,
  RELEASE,
  statusesOf,
  stockRoot,
} from "../support/cves.ts";
import { unprivileged } from "../support/images.ts";
import { kernelVersion, LSMOD, succeed } from "../support/kmodtrim.ts";
import { fixture, must, scratch, sh } from "../support/system.ts";

const modinfo = (name) =>
  `static const char info[] __attribute__((section(".modinfo"), used)) = "name=${name}\\0vermagic=${RELEASE} SMP ";\n`;
const SOURCE = {
  Makefile: "VERSION = 6\nPATCHLEVEL = 1\nSUBLEVEL = 100\n",
  "include/linux/types.h": "typedef int number;\n",
  "init/main.c": `#include <linux/types.h>
    const char banner[] = "Linux version ${RELEASE} (tests) #1 SMP Debian 6.1.100-1 (2026-01-01)\\n";
    number _start(void) { return 0; }\n`,
  "drivers/card/old.c": `#include <linux/types.h>
    number probe(number a) { return a + 1; }
    number release(number a) { return a - 1; }
    #ifndef NEW\n${modinfo("old")}#endif\n`,
  "drivers/card/new.c": `#define NEW\n#include "old.c"\n${modinfo("new")}`,
  "drivers/card/lone.c": `#include <linux/types.h>\nnumber lone(void) { return 1; }\n${modinfo("lone")}`,
  "drivers/card/part.c": "const char *where(void) { return __FILE__; }\n",
  "drivers/card/unbuilt.c": "",
};

test.for([
  ["gcc", "-gdwarf-5", "ld"],
  ["gcc", "-gdwarf-4", "ld"],
  ["gcc", "-gdwarf-2 -m32", "ld -m elf_i386"],
  ["gcc", "-gdwarf-5 -m32", "ld -m elf_i386"],
  ["gcc", "-gdwarf-5 -gdwarf64 -gno-as-loc-support", "ld"],
  ["gcc", "-gdwarf-5", "ld --compress-debug-sections=zlib"],
  ["gcc", "-gdwarf-5", "ld --compress-debug-sections=zstd"],
  ["aarch64-linux-gnu-gcc", "-gdwarf-5 -mbig-endian", "aarch64-linux-gnu-ld -EB"],
])("the line tables of %s %s, linked by %s, are read", async ([compiler, flags, linker]) => {
  const tree = folderOf(SOURCE);
  await sh(
    `cd "$1"; $2 $3 -Iinclude -c drivers/card/new.c drivers/card/part.c; $4 -r new.o part.o -o a.ko`,
    tree,
    compiler,
    flags,
    linker,
  );
  const files = [...lineTableFiles(new Elf(readFileSync(join(tree, "a.ko")), "a.ko"))];
  expect(files.sort()).toEqual([
    "drivers/card/new.c",
    "drivers/card/old.c",
    "drivers/card/part.c",
    "include/linux/types.h",
  ]);
});

test("a file that is compiled into two modules is not cleared while one stays", async () => {
  const [tree, build, stock] = [folderOf(SOURCE), scratch(), folderOf({ lib: { link: "usr/lib" } })];
  await sh(
    `cd "$2"; mkdir -p drivers/card "$3/boot" "$3/$4/kernel/drivers/card"
    gcc -g -I"$1/include" -nostdlib -static -Wl,--build-id "$1/init/main.c" -o vmlinux
    strip vmlinux -o stripped; xz -c stripped >"$3/boot/vmlinuz-$5"
    for name in old new lone; do
      gcc -g -I"$1/include" -c "$1/drivers/card/$name.c"
      ld -r --build-id $name.o -o drivers/card/$name.ko
      strip --strip-debug drivers/card/$name.ko -o "$3/$4/kernel/drivers/card/$name.ko"
    done; cp -a "$3" "$3.pruned"`,
    ...[tree, build, stock, FOLDER, RELEASE],
  );
  for (const name of ["old", "lone"]) rmSync(join(`${stock}.pruned`, FOLDER, `kernel/drivers/card/${name}.ko`));
  const data = dataOf(["old", "lone", "unbuilt"].map((name) => [`drivers/card/${name}.c`]));
  const statuses = async (...flags) => statusesOf(await cvesJson(`${stock}.pruned`, data, flags));
  expect(await statuses("--from", stock)).toEqual(["unknown", "removed", "unknown"]);
  expect(await statuses("--symbols", build, "--source", tree)).toEqual(["present", "removed", "not-built"]);
});

test("of two kernels that rpm has under one name, the VEX file names only the pruned one's packages", async () => {
  const [top, other] = [scratch(), "6.1.0-10-test"];
  const root = prunedRoot(buildFiles("usr/", { release: other }));
  for (const [index, release] of [RELEASE, other].entries()) {
    const spec = `Name: kernel\nVersion: 6.1.100\nRelease: ${index}\nSummary: a\nLicense: MIT\nBuildArch: noarch
Requires: kernel-core\n%description\n%files\n%package core\nSummary: a\n%description core
%install\nmkdir -p %{buildroot}/boot; touch %{buildroot}/boot/config-${release}\n%files core\n/boot/*\n`;
    await sh(`cd "$1"; printf %s "$2" >a.spec; rpmbuild --quiet -D "_topdir $1" -bb a.spec`, top, spec);
  }
  const packages = readdirSync(join(top, "RPMS/noarch")).map((name) => join(top, "RPMS/noarch", name));
  await must("rpm", ["--root", root, "--dbpath", "/var/lib/rpm", "--noplugins", "-i", "--justdb", ...packages]);
  const vex = join(top, "vex.json");
  await cvesJson(root, dataOf([["drivers/net/tun.c"]]), ["--from", stockRoot(), "--vex", vex]);
  expect(readFileSync(vex, "utf8").match(/pkg:rpm[^"]+/g)).toEqual([
    "pkg:rpm/kernel-core@6.1.100-0",
    "pkg:rpm/kernel@6.1.100-0",
  ]);
});

test("nothing is cleared for a user who may not read a folder of initramfs images", async () => {
  const { folder, kmodtrim } = await unprivileged();
  const inputs = [prunedRoot({ "var/lib/kdump/initrd.img": "" }), stockRoot(), dataOf([["drivers/net/tun.c"]])];
  await sh(
    `cd "$1"; mv "$2" root; mv "$3" stock; mv "$4" data; chmod -R a+rX .; chmod 700 root/var/lib/kdump`,
    folder,
    ...inputs,
  );
  const { stdout } = await kmodtrim(["cves", "root", "--data", "data", "--from", "stock", "--json"]);
  const report = JSON.parse(stdout);
  expect([statusesOf(report), report.warningCodes]).toEqual([["unknown"], expect.arrayContaining(["cves-unread"])]);
});

test.for(["kernel12-arm64", "kernel12-armhf", "kernel13"])("the kernel of %s says what it is", async (name) => {
  const root = join(await fixture(name), "root");
  const file = readdirSync(join(root, "boot")).find((each) => each.startsWith("vmlinuz-"));
  const kernel = await readKernelImage(readFileSync(join(root, "boot", file)), () => {});
  expect(kernel).toMatchObject({ release: kernelVersion(root), banner: expect.stringMatching(/#1 SMP.* Debian 6\./) });
  expect(kernel.buildIds).toContainEqual(expect.stringMatching(/^[0-9a-f]{40}$/));
  expect(kernel.files).toContainEqual(expect.stringMatching(/mm\/memory\.c$/));
});

test("Debian 12, pruned, is judged by its own package with no warning", async () => {
  const [debian, pruned] = [await fixture("debian12"), join(scratch(), "pruned.tar")];
  await succeed(["prune", join(debian, "root.tar"), "--lsmod", LSMOD, "-o", pruned]);
  const open = (file) =>
    JSON.stringify({ containers: { cna: { affected: [{ programFiles: [file], defaultStatus: "affected" }] } } });
  const expected = {
    "net/sctp/socket.c": "removed",
    "drivers/net/tun.c": "removed",
    "fs/btrfs/inode.c": "present",
    "fs/ext4/inode.c": "present",
    "mm/memory.c": "present",
    "lib/xxhash.c": "present",
    "include/net/sctp/sctp.h": "unknown",
  };
  const report = await cvesJson(pruned, dataOf(Object.keys(expected).map(open)), ["--from", join(debian, "root.tar")]);
  expect(statusesOf(report)).toEqual(Object.values(expected));
  const [kernel] = report.kernels;
  expect(kernel.upstream).toMatch(/^6\.1\.[1-9]\d\d$/);
  expect(kernel.clearedByInitramfs).toEqual([kernel.cves[2].id]);
  expect(report.warnings).toEqual([]);
});
