import { resolve } from "node:path";
import { COMPRESSIONS, type Compression } from "../image/bytes/compression.ts";
import type { Image } from "../image/image.ts";
import { readModules } from "../modules/contents.ts";
import { parseModulesDep, reindex } from "../modules/depmod.ts";
import { Elf } from "../modules/elf.ts";
import { type Kernel, kernelOptions, moduleFiles } from "../modules/kernels.ts";
import { usesKmodloader } from "../modules/loader.ts";
import { readModinfo, valuesOf } from "../modules/modinfo.ts";
import { moduleName } from "../modules/names.ts";
import { openPackageDatabase } from "../packages/index.ts";
import { readSelection } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import { runTool } from "../support/tools.ts";
import type { Warn } from "../support/warnings.ts";
import { hostRoot } from "./headers.ts";

/** Relative to the kernel's folder. depmod prefers updates/ to the kernel's own modules. */
const MODULE_PATH = "updates/emlog.ko";

const PACKING: { ending: string; name: Compression["name"]; args: string[] }[] = [
  // The kernel's own decoder knows no other check, and no larger dictionary.
  { ending: ".xz", name: "xz", args: ["-c", "-T1", "--check=crc32", "--lzma2=dict=1MiB"] },
  { ending: ".zst", name: "zstd", args: ["-cq"] },
  { ending: ".gz", name: "gzip", args: ["-cn"] },
];

/** The real paths of our module in a kernel's folder, however it is compressed. */
export function installedModules(image: Image, { folder }: Kernel): string[] {
  return ["", ...PACKING.map(({ ending }) => ending)]
    .map((ending) => `${folder}/${MODULE_PATH}${ending}`)
    .filter((path) => image.stat(path)?.type === "file");
}

export async function readUnpacked(image: Image, file: string): Promise<Buffer> {
  let module: Buffer = Buffer.alloc(0);
  await readModules(image, [file], (_, bytes) => {
    module = bytes;
  });
  return module;
}

/** The module of `--ko`. */
export async function readGivenModule(path: string): Promise<Buffer> {
  const [host, file] = [hostRoot(), resolve(path)];
  if (host.stat(file)?.type !== "file")
    throw new Refusal("missing-file", `--ko ${path}: there is no such file`, "name an emlog.ko");
  const module = await readUnpacked(host, file);
  const [name = "emlog"] = valuesOf(readModinfo(new Elf(module, path)), "name");
  if (name !== "emlog") throw new Refusal("bad-input", `--ko ${path} is the module ${name}`, "name an emlog.ko");
  return module;
}

/** Where the module goes: with the ending that most of the kernel's other modules have. */
export function modulePath(image: Image, kernel: Kernel): string {
  const others = moduleFiles(image, kernel).filter(({ name }) => name !== "emlog");
  const isConfigured = (name: string): boolean =>
    others.length === 0 && kernelOptions(image, kernel)?.get(`CONFIG_MODULE_COMPRESS_${name.toUpperCase()}`) === "y";
  const votes = [{ ending: "", name: "none" }, ...PACKING].map(({ ending, name }) => ({
    ending,
    count: others.filter(({ path }) => path.endsWith(`.ko${ending}`)).length + Number(isConfigured(name)),
  }));
  return `${kernel.folder}/${MODULE_PATH}${votes.sort((a, b) => b.count - a.count)[0]?.ending}`;
}

/** The module compressed as its path says. */
export async function pack(module: Buffer, path: string): Promise<Buffer> {
  const packing = PACKING.find(({ ending }) => path.endsWith(ending));
  const compression = COMPRESSIONS.find(({ name }) => name === packing?.name);
  if (!packing || !compression) return module;
  return (await runTool(compression.tool, packing.args, { input: module })).stdout;
}

/** Whether a prune with this `--kernel` reindexes the kernel. One that an earlier `--kernel` left out stays as it is. */
export function isReindexedByPrune(image: Image, { version }: Kernel, only: string | undefined): boolean {
  try {
    return only === version || !readSelection(image).spared.includes(version);
  } catch {
    // The prune reports a damaged selection itself, or resets it.
    return false;
  }
}

/** Runs depmod unless the indexes have the module as it is. With `isLeftToPrune`, does only what a plan needs. */
export async function indexModule(
  image: Image,
  kernel: Kernel,
  { isChanged, isLeftToPrune }: { isChanged: boolean; isLeftToPrune: boolean },
  warn: Warn,
): Promise<void> {
  const depFile = `${kernel.folder}/modules.dep`;
  const [file = ""] = installedModules(image, kernel);
  const path = file.slice(kernel.folder.length + 1);
  const indexed = (): string | undefined =>
    [...parseModulesDep(image.read(depFile)).keys()].find((each) => moduleName(each) === "emlog");
  const listed = indexed();
  const isCurrent =
    listed !== undefined && image.stat(`${kernel.folder}/${listed}`) && image.read(`${depFile}.bin`)?.includes(listed);
  if (isChanged || !isCurrent) {
    const dep = image.read(depFile);
    const isOnlyOne = moduleFiles(image, kernel).filter(({ name }) => name === "emlog").length === 1;
    // The plan trusts a modules.dep that lists what is there, and the prune then indexes just the kept modules.
    if (isLeftToPrune && dep && listed === undefined && isOnlyOne) {
      image.write(depFile, Buffer.concat([dep, Buffer.from(`${path}:\n`)]));
    } else {
      await reindex(image, kernel);
      // Some kernel packages ship the indexes.
      await openPackageDatabase(image).recordChanges([kernel.folder]);
    }
  }
  const winner = indexed();
  if (usesKmodloader(image))
    warn("emlog-hidden", `kmodloader looks in no subfolder, so it won't find ${file}; load it with insmod`);
  else if (winner !== path) {
    warn(
      "emlog-hidden",
      winner
        ? `modprobe will load ${kernel.folder}/${winner} in place of the emlog just installed; remove that one, and run this again`
        : `the image's depmod.d excludes ${file}, so modprobe won't find it; remove that exclude line, and run this again`,
    );
  }
}
