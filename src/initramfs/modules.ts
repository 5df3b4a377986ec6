import type { Image } from "../image/image.ts";
import { type Catalog, loadCatalog } from "../modules/catalog.ts";
import type { Kernel } from "../modules/kernels.ts";
import { reindex } from "../modules/reindex.ts";
import type { ExplainedNeed } from "../needs/need.ts";
import { resolveKernel } from "../plan/kernel.ts";
import type { KernelOutcome } from "../plan/outcome.ts";
import { meaningfulLines, someOf } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";

/** What initramfs-tools' init loads by name. Hooks add to it, so the root's own files needn't show all of it. */
const LOAD_LIST = "/conf/modules";

/** Notes in `initramfs` the removal of the modules that go from its root, whose plan for that kernel is `root`. */
export async function pruneModules(
  initramfs: Image,
  kernel: Kernel,
  root: KernelOutcome,
  drops: readonly string[],
  warn: Warn,
): Promise<KernelOutcome> {
  const catalog = await loadCatalog(initramfs, kernel, warn);
  const outcome = await resolveKernel(initramfs, catalog, needsOf(initramfs, catalog, root), drops);
  for (const { file } of outcome.removed) initramfs.remove(file);
  if (outcome.removed.length > 0) {
    initramfs.removeEmptyFolders(kernel.folder);
    await reindex(initramfs, kernel, outcome.kept);
  }
  const leaving = new Set(root.removed.map(({ name }) => name));
  const lost = outcome.kept
    .map(({ name }) => name)
    .filter((name) => leaving.has(name) && !root.closure.needed.has(name));
  if (lost.length > 0) {
    warn(
      "initramfs-only",
      `${initramfs.name} keeps ${someOf(lost)} for its own use, but the root does not, so the next ` +
        "update-initramfs can't include them; add them with --keep",
    );
  }
  return outcome;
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
