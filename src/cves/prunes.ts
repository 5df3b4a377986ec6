import { planModules } from "../initramfs/modules.ts";
import { loadCatalog } from "../modules/catalog.ts";
import { blockedModules } from "../plan/blocked.ts";
import type { Decision } from "../plan/decide.ts";
import { softMode } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import { initramfsFiles, unifiedKernelImages } from "../system/initramfs-files.ts";
import type { Copy, Holdings, Tree } from "./holdings.ts";

/** The modules that a prune by some selection takes away. */
export interface Losses {
  fromRoot: Set<Copy>;
  /** With `--initramfs`. */
  fromInitramfs: Set<Copy>;
}

/** A rule of modprobe.d by which administrators keep a module from loading. */
const DOES_NOTHING = /^(\S*\/)?(true|false)$/;

/** Unless such a prune is planned, the scripts in an initramfs go unread. They take long, and seldom keep more. */
export async function lossesOf(
  { trees, copies }: Holdings,
  decision: Decision | undefined,
  isPlanned: boolean,
): Promise<Losses> {
  const losses: Losses = { fromRoot: new Set(), fromInitramfs: new Set() };
  if (!decision || softMode(decision.selection)) return losses;
  const { system, kernels } = decision;
  const { infer, initramfs = false } = decision.selection;
  const selection = { ...decision.selection, infer: infer && initramfs && isPlanned };
  const note = (into: Set<Copy>, tree: Tree | undefined, removed: readonly { file: string }[]): void => {
    const files = new Set(removed.map(({ file }) => file));
    for (const copy of copies) if (copy.tree === tree && files.has(copy.file)) into.add(copy);
  };
  for (const { removed } of kernels) note(losses.fromRoot, trees[0], removed);

  const unsigned = unifiedKernelImages(system).flatMap(({ path, signature }) => (signature ? [] : path));
  for (const path of [...initramfsFiles(system), ...unsigned].filter((each) => !system.image.stat(`${each}.sig`))) {
    const tree = trees.find((each) => each.path === path && each.image.format.isInitramfs);
    for (const kernel of tree?.kernels ?? []) {
      const root = kernels.find(({ catalog }) => catalog.version === kernel.version);
      const planned = tree && root && (await planModules(tree.image, kernel, root, selection, () => {}).catch(refused));
      if (planned) note(losses.fromInitramfs, tree, planned.outcome.removed);
    }
  }
  return losses;
}

/** The modules of a kernel that the root's modprobe refuses, or will once a planned block is made. */
export async function blockedIn(
  root: Tree,
  version: string,
  decision: Decision | undefined,
  isPlanned: boolean,
): Promise<Set<string>> {
  const kernel = root.kernels.find((each) => each.version === version);
  const outcome = decision?.kernels.find(({ catalog }) => catalog.version === version);
  const catalog = outcome?.catalog ?? (kernel && (await loadCatalog(root.image, kernel, () => {}).catch(refused)));
  if (!catalog) return new Set();
  const planned = decision?.selection.mode === "block" ? (outcome?.removed ?? []).map(({ name }) => name) : [];
  const disabled = catalog.config.directives.flatMap(({ kind, command = "", pattern }) =>
    kind === "install" && DOES_NOTHING.test(command) ? pattern : [],
  );
  return new Set([...(isPlanned ? planned : blockedModules(catalog, outcome?.closure)), ...disabled]);
}

/** What can't be planned is still judged: these only add detail to a result. */
export function refused(error: unknown): undefined {
  if (error instanceof Refusal) return undefined;
  throw error;
}
