import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { WATCH_COMMAND } from "../modules/config-files.ts";
import { isPattern } from "../modules/resolve.ts";
import type { Decision } from "../plan/decide.ts";
import type { KernelOutcome } from "../plan/kernel.ts";
import {
  KEPT_ALIASES,
  KEPT_FILE,
  type KeptList,
  kernelSum,
  readKeptAliases,
  readKeptList,
  writeKeptList,
} from "../selection/kept-list.ts";
import { parentOf } from "../support/file-names.ts";
import { sortedSet } from "../support/text.ts";
import { type Scripts, writeScripts } from "./files.ts";
import { byModule, packAliases } from "./removed-aliases.ts";
import { askWords } from "./tools.ts";

/** Each goes where the image has the folder. The hooks go by name: after depmod and dkms, and before any initramfs. */
const HOOKS: Scripts = {
  "/etc/kernel/postinst.d/do-kmodtrim-block": "keep-new-kernel",
  "/usr/lib/kernel/install.d/50-do-kmodtrim-block.install": "keep-new-kernel",
  "/usr/share/initramfs-tools/conf-hooks.d/kmodtrim": "initramfs-tools.conf",
};

/** Writes the list of what a decision keeps. A kernel that it leaves out stays as the earlier list had it. */
export async function recordKept(image: Image, mode: KeptList["mode"], decision: Decision): Promise<void> {
  const earlier = readKeptList(image);
  const planned = new Map(decision.kernels.map((outcome) => [outcome.catalog.version, outcome]));
  const others = decision.active.folders.kernels.map(({ version }) => version).filter((each) => !planned.has(each));
  const spared = others.filter(
    (version) => !earlier || earlier.spared.includes(version) || decision.selection.spared.includes(version),
  );
  const carried = others.length > spared.length ? earlier : undefined;
  const list: KeptList = {
    mode,
    keep: new Map(carried?.keep),
    settled: new Map(carried?.settled),
    asks: [...(carried?.asks ?? []), ...askWords(decision.kernels.flatMap(requestsOf))],
    spared,
    hasOwnWatch: earlier?.hasOwnWatch ?? image.lstat(WATCH_COMMAND) !== undefined,
    made: earlier?.made ?? [],
  };
  // The kernels that are gone count only for one that no prune has seen.
  if (others.every((version) => spared.includes(version) || list.settled.has(version))) {
    for (const table of [list.keep, list.settled])
      for (const version of table.keys()) if (!others.includes(version)) table.delete(version);
  }
  for (const [version, { catalog, closure }] of planned) {
    list.keep.set(version, [...closure.needed.keys(), ...catalog.builtin.keys()]);
    list.settled.set(version, kernelSum(image, catalog));
  }
  await save(
    image,
    list,
    [...planned.values()].map(({ catalog }) => catalog),
  );
}

/** Adds modules, which must come with all that they need, to what a kernel keeps. `globs` hold for later kernels too. */
export async function keepToo(catalog: Catalog, names: readonly string[], globs: readonly string[]): Promise<void> {
  const { image, version } = catalog;
  const list = readKeptList(image);
  if (!list) return;
  list.keep.set(version, [...(list.keep.get(version) ?? []), ...names]);
  await save(image, { ...list, asks: [...list.asks, ...askWords(globs)] }, [catalog]);
}

/** The aliases, globs and missing modules that the evidence asks for, to which a later kernel may have other answers. */
function requestsOf({ closure }: KernelOutcome): string[] {
  const met = [...closure.needed.values()].flat().flatMap(({ parent, request }) => (parent ? [] : (request ?? [])));
  const unmet = closure.unmet.flatMap(({ what, when, optional }) =>
    when || (optional && !isPattern(what)) ? [] : what,
  );
  return sortedSet([...met, ...unmet]);
}

/** A module's aliases are those of `catalogs`, or else the ones that were stored. */
async function save(image: Image, list: KeptList, catalogs: readonly Catalog[]): Promise<void> {
  const tables = [...catalogs.map(({ aliases }) => aliases.load()), readKeptAliases(image)].map(byModule);
  const aliases = [...list.keep.values()].flat().flatMap((name): [string, string][] => {
    const lines = tables.find((table) => table.has(name))?.get(name);
    return lines === undefined ? [] : [[name, lines]];
  });
  image.write(KEPT_ALIASES, await packAliases(new Map(aliases)));
  writeKeptList(image, list);
}

/** Runs `install`, adds the hooks of a block, and notes which folders all that made, so that they can go with the mode. */
export async function withModeFiles(image: Image, install: () => Promise<void>): Promise<void> {
  const newFolders = (): string[] =>
    image.changes().writes.flatMap(({ path, entry }) => (entry.type === "folder" ? path : []));
  const before = new Set(newFolders());
  await install();
  const list = readKeptList(image) as KeptList;
  for (const [path, name] of Object.entries(HOOKS)) {
    if (list.mode !== "block") image.remove(path);
    else if (image.stat(parentOf(path))) writeScripts(image, { [path]: name });
  }
  writeKeptList(image, { ...list, made: [...list.made, ...newFolders().filter((path) => !before.has(path))] });
}

/** Takes the list and the hooks away. `removeWatch` runs unless the user enabled the watch too. */
export async function removeModeFiles(image: Image, removeWatch: () => Promise<void>): Promise<void> {
  const { hasOwnWatch, made } = readKeptList(image) as KeptList;
  for (const path of [...Object.keys(HOOKS), KEPT_ALIASES, KEPT_FILE]) image.remove(path);
  if (!hasOwnWatch) await removeWatch();
  for (const folder of sortedSet(made).reverse()) if (image.list(folder).length === 0) image.remove(folder);
}
