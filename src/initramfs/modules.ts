import type { Image } from "../image/image.ts";
import { type Catalog, loadCatalog } from "../modules/catalog.ts";
import { reindex } from "../modules/depmod.ts";
import type { Kernel } from "../modules/kernels.ts";
import { configurationNeeds, type ExplainedNeed, earlyScriptNeeds, ruleNeeds } from "../needs/index.ts";
import { computeClosure } from "../plan/closure.ts";
import { type KernelOutcome, resolveKernel } from "../plan/kernel.ts";
import type { Selection } from "../selection/stored.ts";
import { meaningfulLines, someOf } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { isVendors } from "../system/files/ownership.ts";
import { System } from "../system/system.ts";

/** What initramfs-tools' init loads by name. Hooks add to it, so the root's own files needn't show all of it. */
const LOAD_LIST = "/conf/modules";

/** Which modules of an initramfs stay, given its root's plan for the kernel. It changes nothing. */
export async function planModules(
  initramfs: Image,
  kernel: Kernel,
  root: KernelOutcome,
  { drop, infer }: Selection,
  warn: Warn,
): Promise<{ outcome: KernelOutcome; needs: ExplainedNeed[] }> {
  const catalog = await loadCatalog(initramfs, kernel, warn);
  const needs = [...needsOf(initramfs, catalog, root), ...(infer ? configuredNeeds(initramfs, catalog) : [])];
  return { outcome: await resolveKernel(initramfs, catalog, needs, drop), needs };
}

/** Notes in `initramfs` the removal of the modules that go from its root, given that root and its plan for the kernel. */
export async function pruneModules(
  initramfs: Image,
  kernel: Kernel,
  { image, outcome: root }: { image: Image; outcome: KernelOutcome },
  selection: Selection,
  warn: Warn,
): Promise<KernelOutcome> {
  const { outcome, needs } = await planModules(initramfs, kernel, root, selection, warn);
  const [{ catalog }, { drop }] = [outcome, selection];
  for (const { file } of outcome.removed) initramfs.remove(file);
  if (outcome.removed.length > 0) {
    initramfs.removeEmptyFolders(kernel.folder);
    await reindex(initramfs, kernel, outcome.kept);
  }
  const leaving = new Set(root.removed.map(({ name }) => name));
  // A package's scripts load what they may need, on healthy images too, so only the user's own wishes are told.
  const isUsers = ({ reason: { from }, when }: ExplainedNeed): boolean =>
    !when && !isVendors(from) && !image.stat(`/usr/share/initramfs-tools${from}`);
  const lost = [...computeClosure(catalog, needs.filter(isUsers), drop, outcome.infos).needed.keys()]
    .filter((name) => catalog.modules.has(name) && leaving.has(name) && !root.closure.needed.has(name))
    .sort();
  if (lost.length > 0) {
    warn(
      "initramfs-only",
      `${initramfs.name} keeps ${someOf(lost)} for its own use, but the root does not, so the next ` +
        "update-initramfs can't include them; add them with --keep",
    );
  }
  return outcome;
}

/** An initramfs is a root, so its configuration is evidence. Its udev rules and programs were weighed in the root. */
function configuredNeeds(image: Image, catalog: Catalog): ExplainedNeed[] {
  const context = { system: new System(image), catalog, warn: () => {} };
  const configured = configurationNeeds(context).filter(({ reason }) => !/^(udev|program)$/.test(reason.kind));
  return [...configured, ...earlyScriptNeeds(context), ...ruleNeeds(context).filter(({ when }) => when)];
}

function needsOf(initramfs: Image, catalog: Catalog, root: KernelOutcome): ExplainedNeed[] {
  const reason = { kind: "initramfs", from: initramfs.name };
  const isRootsOwn = (name: string): boolean => root.catalog.modules.has(name) || root.catalog.shipped.has(name);
  // The root's plan says nothing about a module that only the initramfs ever had.
  const held = [...catalog.modules.keys()].filter((name) => root.closure.needed.has(name) || !isRootsOwn(name));
  const loaded = meaningfulLines(initramfs.readText(LOAD_LIST) ?? "").map(({ text }) => text.replace(/\s.*/, ""));
  return [
    ...held.map((what) => ({ what, reason, pinned: root.closure.needed.has(what) })),
    ...loaded.map((what) => ({ what, reason })),
  ];
}
