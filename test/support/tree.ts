import { execFileSync } from "node:child_process";
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { elfModule } from "./elf.ts";
import { must, scratch, sh } from "./system.ts";

export const VERSION = "6.1.0-test";

/**
 * Writes `{ path: content }` below a root. `{ link }` makes a symbolic link. A file is replaced and never
 * written through, as it may be a hard link into a fixture.
 */
export function put(root, files) {
  for (const [path, content] of Object.entries(files)) {
    const target = join(root, path);
    mkdirSync(dirname(target), { recursive: true });
    rmSync(target, { force: true });
    if (typeof content.link === "string") symlinkSync(content.link, target);
    else writeFileSync(target, content, { mode: String(content).startsWith("#!") ? 0o755 : 0o644 });
  }
}

const PACKERS = { gz: ["gzip", "-n"], xz: ["xz", "--check=crc32"], zst: ["zstd", "-q"] };
const nameOf = (path) => basename(path).split(".")[0].replaceAll("-", "_");

/**
 * Adds a small kernel to a root. `modules` maps a path such as `kernel/fs/a.ko.xz` to its .modinfo fields
 * (`{ depends: ["b"], alias: ["fs-a"], softdep: [...] }`); `elf` holds options for `elfModule`.
 */
export async function addKernel(root, modules, { version = VERSION, builtin = {}, index = true, elf = {} } = {}) {
  const folder = `lib/modules/${version}`;
  const strings = (fields) =>
    Object.entries(fields).flatMap(([key, values]) => [values].flat().map((value) => `${key}=${value}`));
  const files = {
    [`${folder}/modules.order`]: Object.keys(modules)
      .filter((path) => path.startsWith("kernel/"))
      .map((path) => `${path.replace(/\.ko\..*/, ".ko")}\n`)
      .join(""),
    [`${folder}/modules.builtin`]: Object.keys(builtin)
      .map((path) => `${path}\n`)
      .join(""),
    [`${folder}/modules.builtin.modinfo`]: Object.entries(builtin)
      .flatMap(([path, fields]) => strings(fields).map((text) => `${nameOf(path)}.${text}\0`))
      .join(""),
  };
  for (const [path, { depends = [], ...fields }] of Object.entries(modules)) {
    const bytes = elfModule({
      info: strings({
        name: nameOf(path),
        depends: depends.join(","),
        vermagic: `${version} SMP mod_unload `,
        ...fields,
      }),
      exports: [`${nameOf(path)}_symbol`],
      imports: depends.map((name) => `${nameOf(name)}_symbol`),
      ...elf,
    });
    const [packer, ...args] = PACKERS[path.split(".").at(-1)] ?? [];
    files[`${folder}/${path}`] = packer ? execFileSync(packer, ["-c", ...args], { input: bytes }) : bytes;
  }
  put(root, files);
  if (index) await must("depmod", ["-b", root, "-C", join(root, "etc/depmod.d"), version]);
}

/** A small hand-made root with one kernel (see `addKernel`) and `files` (see `put`). `/lib` links to `usr/lib`. */
export async function smallRoot(modules, { files = {}, ...kernel } = {}) {
  const root = join(scratch(), "root");
  mkdirSync(join(root, "usr/lib"), { recursive: true });
  put(root, { lib: { link: "usr/lib" }, ...files });
  await addKernel(root, modules, kernel);
  return root;
}

/** Every name, type, mode, owner, link target and content hash in a folder, to compare whole trees. */
export const dumpTree = (root) =>
  sh(
    `cd "$1"; { find . -printf '%p %y %m %U:%G %l\\n'; find . -type f -print0 | xargs -0r md5sum; } | LC_ALL=C sort`,
    root,
  );
