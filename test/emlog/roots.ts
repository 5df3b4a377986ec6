import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { emlogImage } from "../../src/operations/emlog.ts";
import { fixtureKernel } from "../support/busybox-guest.ts";
import { elfModule } from "../support/elf.ts";
import { checkout, fixture, scratch, sh } from "../support/system.ts";
import { put, VERSION } from "../support/tree.ts";

// Builds are kept between test runs, and out of the developer's own cache.
process.env.XDG_CACHE_HOME = join(checkout, "node_modules/.cache");

export const text = (root, path) => readFileSync(join(root, path), "utf8");
export const kdirOf = async (name = "headers12") => join(await fixture(name), "kdir");

/** Runs the command in this process, and gives its `changes` and `warnings`. */
export async function emlog(image, options = {}) {
  const warnings = [];
  return { changes: await emlogImage(image, options, (_, warning) => warnings.push(warning)), warnings };
}

/** A file that passes for the emlog.ko of a small root's kernel. */
export function fakeKo({ version = VERSION, name = "emlog", options = "SMP mod_unload ", ...elf } = {}) {
  const folder = scratch();
  put(folder, { "emlog.ko": elfModule({ info: [`name=${name}`, `vermagic=${version} ${options}`], ...elf }) });
  return join(folder, "emlog.ko");
}

/** A root with the configuration and one module of a real kernel, and `files`. */
export async function slimRoot(name = "debian12", files = {}) {
  const root = join(scratch(), "root");
  const { version, modules } = await fixtureKernel(name);
  await sh(
    `mkdir -p "$1/boot" "$1/usr/lib/modules/$3/kernel"; ln -s usr/lib "$1/lib"
    cp "$4/root/boot/config-$3" "$1/boot"
    cp "$2"/modules.{order,builtin,builtin.modinfo} "$1/lib/modules/$3"
    cp "$2"/kernel/drivers/net/dummy.ko* "$1/lib/modules/$3/kernel"
    depmod -b "$1" "$3"`,
    ...[root, modules, version, await fixture(name)],
  );
  put(root, files);
  return root;
}

/** The one file in updates/ of a root's first kernel. */
export function installedKo(root) {
  const folder = join(root, "lib/modules", readdirSync(join(root, "lib/modules"))[0], "updates");
  return join(folder, readdirSync(folder).join());
}

/** Unpacks some of a headers fixture's packages into a root, as dpkg would. */
export async function unpackHeaders(root, name, debs = ["headers", "common", "kbuild"]) {
  for (const deb of debs) {
    await sh(
      `dpkg-deb --fsys-tarfile "$2" | tar -x --keep-directory-symlink -C "$1"`,
      root,
      join(await fixture(name), `${deb}.deb`),
    );
  }
}
