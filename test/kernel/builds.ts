import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Architecture, fixtureKernel } from "../support/busybox-guest.ts";
import { checkout, fixture, must, run, scratch } from "../support/system.ts";

export interface Target {
  name: string;
  arch: Architecture;
  /** The fixtures that hold the kernel and its headers. */
  kernel: string;
  headers: string;
}

export const targets: Target[] = [
  { name: "6.1 amd64", arch: "amd64", kernel: "debian12", headers: "headers12" },
  { name: "6.12 amd64", arch: "amd64", kernel: "kernel13", headers: "debian13" },
  { name: "6.1 arm64", arch: "arm64", kernel: "kernel12-arm64", headers: "headers12-arm64" },
  { name: "6.12 arm64", arch: "arm64", kernel: "kernel13-arm64", headers: "debian13" },
];

const sources = join(checkout, "kernel");
const programs = join(checkout, "test/kernel/programs");
const cache = join(checkout, "node_modules/.cache/emlog");
const crossPrefix = { amd64: "", arm64: "aarch64-linux-gnu-" };

/** A copy of kernel/ with nothing built in it. */
export async function copySources() {
  const folder = scratch();
  cpSync(sources, folder, { recursive: true });
  await must("make", ["-C", folder, "clean"]);
  return folder;
}

/** Runs a script in a throw-away overlay of the debian13 fixture, starting in `folder`, which it sees as /mnt. */
export async function inDebian13(folder: string, script: string) {
  const enter = `cd "$1" && mkdir upper work root
    mount -t overlay overlay -o "lowerdir=$2/root,upperdir=upper,workdir=work" root
    mount --bind "$3" root/mnt
    mount --rbind /dev root/dev
    mount -t proc proc root/proc
    exec chroot root env -u TMPDIR sh -ec "cd /mnt; $4"`;
  return run("unshare", ["-m", "sh", "-ec", enter, "sh", scratch(), await fixture("debian13"), folder, script]);
}

/** The folder that `build` filled, kept for as long as `key` and the files in `inputs` stay the same. */
async function cached(key: string, inputs: string, build: () => Promise<string>) {
  const hash = createHash("sha256")
    .update(key)
    .update(readFileSync(new URL(import.meta.url)));
  for (const path of readdirSync(inputs, { recursive: true, encoding: "utf8" }).sort()) {
    if (/(\.[ch]|Makefile|Kbuild)$/.test(path)) hash.update(path).update(readFileSync(join(inputs, path)));
  }
  const folder = join(cache, hash.digest("hex").slice(0, 16));
  if (!existsSync(folder)) {
    const partial = `${folder}.${process.pid}`;
    mkdirSync(cache, { recursive: true });
    cpSync(await build(), partial, { recursive: true });
    // Another test file may have finished the same build meanwhile.
    if (existsSync(folder)) rmSync(partial, { recursive: true });
    else renameSync(partial, folder);
  }
  return folder;
}

/** A folder with emlog.ko, mkemlog and nbcat for the target, and what make printed in stdout.log and stderr.log. */
export async function buildEmlog({ arch, kernel, headers }: Target) {
  const { version } = await fixtureKernel(kernel);
  const headersFolder = await fixture(headers);
  return cached(`${headersFolder} ${version}`, sources, async () => {
    const folder = await copySources();
    const flags = ["-j2", "W=1", ...(arch === "arm64" ? ["ARCH=arm64", `CROSS_COMPILE=${crossPrefix.arm64}`] : [])];
    const { status, stdout, stderr } =
      headers === "debian13"
        ? await inDebian13(folder, `make ${flags.join(" ")} KVER=${version}`)
        : await run("make", ["-C", folder, ...flags, `KDIR=${headersFolder}/kdir`]);
    if (status !== 0) throw new Error(`make failed for ${version}\n${stdout}${stderr}`);
    writeFileSync(join(folder, "stdout.log"), stdout);
    writeFileSync(join(folder, "stderr.log"), stderr);
    return folder;
  });
}

const programNames = readdirSync(programs).flatMap((file) => file.match(/^.*(?=\.c$)/) ?? []);

function buildPrograms(arch: Architecture) {
  return cached(arch, programs, async () => {
    const folder = scratch();
    for (const name of programNames) {
      const flags = ["-O2", "-Wall", "-Werror", "-static", "-s", "-o", join(folder, name)];
      await must(`${crossPrefix[arch]}gcc`, [...flags, join(programs, `${name}.c`)]);
    }
    return folder;
  });
}

/** What `bootBusybox` needs for a guest with /emlog.ko, the tools and the test programs. */
export async function emlogGuest(target: Target) {
  const built = await buildEmlog(target);
  const helpers = await buildPrograms(target.arch);
  const files: Record<string, string> = { "/emlog.ko": join(built, "emlog.ko") };
  for (const name of ["mkemlog", "nbcat"]) files[`/usr/bin/${name}`] = join(built, name);
  for (const name of programNames) files[`/usr/bin/${name}`] = join(helpers, name);
  // Only amd64 runs the races between writers and readers.
  const cpus = target.arch === "amd64" ? 2 : 1;
  return { kernel: (await fixtureKernel(target.kernel)).image, arch: target.arch, files, cpus };
}
