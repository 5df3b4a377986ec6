import { readdirSync } from "node:fs";
import { join } from "node:path";
import { runInProcess } from "./in-process.ts";
import { checkout, fixture, isQuickTier, outputOf, run, scratch, sh } from "./system.ts";
import { put } from "./tree.ts";

/** The built program, which the tests' global set-up makes. */
export const KMODTRIM = join(checkout, "dist/kmodtrim.cjs");
export const capture = (name) => join(checkout, "fixtures/captures", name);
export const LSMOD = capture("q35-lsmod.txt");

/** Runs the built program as a process of its own; see `run`. */
const builtKmodtrim = (args, options = {}) => run(process.execPath, [KMODTRIM, ...args], options);

/** Runs the command line; see `run`. The quick tier calls the source where that needs no process of its own. */
export async function kmodtrim(args, options = {}) {
  const spawn = () => builtKmodtrim(args, options);
  return isQuickTier() ? runInProcess(args, options, spawn) : spawn();
}

/** Runs a command line that must succeed, and gives its output. */
export const succeed = async (args, options = {}) => outputOf(["kmodtrim", ...args], await kmodtrim(args, options));

export const planJson = async (image, ...args) => JSON.parse(await succeed(["plan", image, "--json", ...args]));

/** The sorted names that a plan keeps of the image's first kernel. */
export const keptNames = async (image, ...args) =>
  (await planJson(image, ...args)).kernels[0].keep.map(({ name }) => name).sort();

export const kernelVersion = (root) => readdirSync(join(root, "lib/modules"))[0];

/**
 * A copy of a real fixture's root to change, with `files` put in it (see `put`). Its files are hard links into the
 * fixture, so replace them and never write into them; only /etc and /var are real copies.
 */
export async function realRoot(name = "debian12", files = {}) {
  const root = join(scratch(), "root");
  await sh(
    `cp -al "$1" "$2"
    for folder in etc var/lib/dpkg var/lib/systemd var/log var/cache/debconf var/cache/ldconfig; do
      if [ -d "$1/$folder" ]; then rm -r "$2/$folder"; cp -a "$1/$folder" "$2/$folder"; fi
    done`,
    join(await fixture(name), "root"),
    root,
  );
  put(root, files);
  return root;
}

/** What a chroot's programs get instead of this machine's settings. */
export const CHROOT_ENV = {
  LC_ALL: "C",
  NODE_EXTRA_CA_CERTS: undefined,
  DEBIAN_FRONTEND: "noninteractive",
  PATH: "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin",
};

/** Runs a shell script in a chroot with its own /proc; see `run`. */
export const inChroot = (root, script, options = {}) =>
  run("unshare", ["--mount", "--pid", "--fork", `--mount-proc=${root}/proc`, "chroot", root, "sh", "-ec", script], {
    ...options,
    env: { ...CHROOT_ENV, ...options.env },
  });
