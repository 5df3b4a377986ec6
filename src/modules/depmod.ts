import { mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import type { Image } from "../image/image.ts";
import { Refusal } from "../support/errors.ts";
import { decodeName, encodeName, fsPath, parentOf } from "../support/file-names.ts";
import { makeScratch, removeScratchSoon } from "../support/scratch.ts";
import { someOf } from "../support/text.ts";
import { runTool, type Tool } from "../support/tools.ts";
import { step } from "../support/trace.ts";
import { readModuleFile, readModules } from "./contents.ts";
import { depmodLines, externalFolders, indexableFiles } from "./depmod-config.ts";
import { unreadable } from "./elf.ts";
import type { Kernel, ModuleFile } from "./kernels.ts";
import { goesWithoutIndex } from "./loader.ts";
import { moduleName } from "./names.ts";
import { isBomb, TOO_LARGE } from "./stated-size.ts";

const DEPMOD: Tool = { command: "depmod", package: "kmod" };

/** What the kernel's build wrote, and depmod reads. */
const INPUTS = ["modules.order", "modules.builtin", "modules.builtin.modinfo"];
const FEATURES = { gz: "+ZLIB", xz: "+XZ", zst: "+ZSTD" };

/**
 * depmod would look for an external folder on the host. So its modules are staged in the kernel's folder, with this
 * in place of their first slash. The path keeps its length, so the slash can be put back even in the binary index.
 */
const EXTERNAL = "\x01";

/** The files that depmod writes, by name. */
export type Index = Map<string, Buffer>;

/** Each module's path in modules.dep, with the paths that it depends on. */
export function parseModulesDep(bytes: Buffer | undefined): Map<string, string> {
  const modules = new Map<string, string>();
  for (const line of bytes ? decodeName(bytes).split("\n") : []) {
    const colon = line.indexOf(":");
    if (colon > 0 && !line.startsWith("#")) modules.set(line.slice(0, colon), line.slice(colon + 1));
  }
  return modules;
}

/**
 * Runs the real depmod over just these modules, in a staging folder, with the image's depmod.d and not the host's.
 * `meanwhile` is called while depmod works.
 */
export async function buildIndex(
  image: Image,
  kernel: Kernel,
  modules: readonly ModuleFile[],
  meanwhile?: () => void,
): Promise<Index> {
  const root = makeScratch();
  try {
    // depmod refuses a version that doesn't start with two numbers.
    const version = /^\d+\.\d/.test(kernel.version) ? kernel.version : "0.0";
    const folder = `${root}/usr/lib/modules/${version}`;
    mkdirSync(folder, { recursive: true });
    symlinkSync("usr/lib", `${root}/lib`);
    const renamed = await unreadableEndings(modules);
    await stageModules(image, modules, folder, renamed);
    for (const name of INPUTS) {
      const bytes = image.read(`${kernel.folder}/${name}`);
      if (bytes) writeFileSync(`${folder}/${name}`, name === "modules.order" ? stagedOrder(bytes, renamed) : bytes);
    }
    writeFileSync(`${root}/depmod.conf`, depmodConfig(image, kernel, kernel.version === version));

    const staged = new Set(readdirSync(folder));
    const running = runTool(DEPMOD, ["-b", root, "-C", `${root}/depmod.conf`, version]);
    const [{ stderr }] = await Promise.all([running, Promise.resolve().then(meanwhile)]);
    const index: Index = new Map();
    for (const name of readdirSync(folder).sort()) {
      if (staged.has(name)) continue;
      const bytes = readFileSync(`${folder}/${name}`);
      index.set(name, name.startsWith("modules.dep") ? restoreSlashes(restoreEndings(bytes, renamed), modules) : bytes);
    }
    checkComplete(index, kernel, modules, stderr);
    return index;
  } finally {
    removeScratchSoon(root);
  }
}

/** Debian 12's depmod has no zlib: it passes over `.ko.gz` files and still exits 0. */
async function unreadableEndings(modules: readonly ModuleFile[]): Promise<string[]> {
  const used = Object.entries(FEATURES).filter(([ending]) => modules.some(({ path }) => path.endsWith(`.${ending}`)));
  if (used.length === 0) return [];
  const features = (await runTool(DEPMOD, ["-V"])).stdout.toString();
  return used.filter(([, feature]) => !features.includes(feature)).map(([ending]) => ending);
}

/**
 * What depmod can't read is staged decompressed, `a.ko.gz` as `a.gz.ko`. That is the same module name and a path of
 * the same length, so the true path can be put back even in the binary index.
 */
async function stageModules(
  image: Image,
  modules: readonly ModuleFile[],
  folder: string,
  renamed: string[],
): Promise<void> {
  for (const parent of new Set(modules.map(({ path }) => parentOf(`${folder}/${stagedPath(path)}`)))) {
    mkdirSync(fsPath(parent), { recursive: true });
  }
  const toUnpack = new Map<string, string>();
  for (const module of modules) {
    const { file } = module;
    const path = stagedPath(module.path);
    // depmod would unpack it into memory, however large.
    if (isBomb(image, file)) throw unreadable(image.describe(file), TOO_LARGE);
    const ending = renamed.find((each) => path.endsWith(`.ko.${each}`));
    const hostFile = image.hostFile(file);
    if (ending) toUnpack.set(file, `${path.slice(0, -ending.length - 4)}.${ending}.ko`);
    else if (hostFile) symlinkSync(fsPath(hostFile), fsPath(`${folder}/${path}`));
    else writeFileSync(fsPath(`${folder}/${path}`), readModuleFile(image, file));
  }
  await readModules(image, [...toUnpack.keys()], (file, bytes) =>
    writeFileSync(fsPath(`${folder}/${toUnpack.get(file)}`), bytes),
  );
}

function stagedPath(path: string): string {
  return path.replace(/^\//, EXTERNAL);
}

function restoreSlashes(bytes: Buffer, modules: readonly ModuleFile[]): Buffer {
  for (const { path } of modules.filter(({ namedIn }) => namedIn !== undefined)) {
    const staged = encodeName(stagedPath(path));
    for (let at = bytes.indexOf(staged); at >= 0; at = bytes.indexOf(staged, at + 1)) bytes.write("/", at);
  }
  return bytes;
}

/** depmod finds `a.gz.ko` in modules.order by as many characters as `a.ko` has. */
function stagedOrder(order: Buffer, renamed: string[]): Buffer | string {
  if (renamed.length === 0) return order;
  const spellings = (stem: string): string[] => [
    `${stem}.ko`,
    ...renamed.map((ending) => `${stem}.${ending.slice(0, 2)}`),
  ];
  return order.toString().replace(/^(.*)\.ko$/gm, (_, stem: string) => spellings(stem).join("\n"));
}

function restoreEndings(bytes: Buffer, renamed: string[]): Buffer {
  if (renamed.length === 0) return bytes;
  const staged = new RegExp(`\\.(${renamed.join("|")})\\.ko`, "g");
  return Buffer.from(bytes.toString("latin1").replace(staged, ".ko.$1"), "latin1");
}

/** The image's depmod.d, with the staged external folders taking the place of `external` in the search order. */
function depmodConfig(image: Image, kernel: Kernel, hasVersion: boolean): string {
  const lines = depmodLines(image);
  const externals = Array.from(externalFolders(lines, kernel).keys(), (folder) => {
    const real = image.realPath(folder);
    return real.startsWith(`${kernel.folder}/`) ? real.slice(kernel.folder.length + 1) : stagedPath(folder);
  });
  return lines
    .filter(({ words: [command] }) => command !== "external" && (hasVersion || command !== "override"))
    .map(({ words }) =>
      words.flatMap((word) => (words[0] === "search" && word === "external" ? [...externals, word] : word)),
    )
    .map((words) => `${words.join(" ")}\n`)
    .join("");
}

function checkComplete(index: Index, kernel: Kernel, modules: readonly ModuleFile[], complaints: string): void {
  const indexed = new Set(Array.from(parseModulesDep(index.get("modules.dep")).keys(), moduleName));
  const missing = modules.filter(({ name }) => !indexed.has(name)).map(({ path }) => path);
  if (missing.length === 0) return;
  throw new Refusal(
    "tool-failed",
    `depmod left ${someOf(missing)} out of the index of ${kernel.version}${complaints ? ` (${complaints.trim()})` : ""}`,
    "check the files, and any `exclude` line in the image's depmod.d",
  );
}

/**
 * Rewrites a kernel's indexes for `modules`, by default all that the image now has, unless it goes without.
 * `meanwhile` runs beside depmod.
 */
export async function reindex(
  image: Image,
  kernel: Kernel,
  modules: readonly ModuleFile[] = indexableFiles(image, kernel),
  meanwhile?: () => void,
): Promise<void> {
  if (goesWithoutIndex(image, kernel)) return meanwhile?.();
  const winners = modules.filter(({ isShadowed }) => !isShadowed);
  const index = await step(`indexing ${kernel.version}`, () => buildIndex(image, kernel, winners, meanwhile));
  const isGrowing = modules.some(({ file }) => image.isNew(file));
  // modules.dep is what tells a stale index, so it disagrees with the disk until everything else is in place.
  const rank = (name: string): number => (name !== "modules.dep" ? 0 : isGrowing ? 1 : -1);
  for (const [name, bytes] of [...index].sort(([a], [b]) => rank(a) - rank(b)))
    image.write(`${kernel.folder}/${name}`, bytes);

  // A depmod before kmod 33 doesn't write this file, so the image's own is cut down.
  const weakdeps = index.has("modules.weakdep") ? undefined : image.readText(`${kernel.folder}/modules.weakdep`);
  if (weakdeps === undefined) return;
  const names = new Set(modules.map(({ name }) => name));
  const kept = weakdeps.replace(/^weakdep (\S+) .*\n?/gm, (line, name: string) => (names.has(name) ? line : ""));
  image.write(`${kernel.folder}/modules.weakdep`, kept);
}
