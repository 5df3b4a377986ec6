import { KERNEL_HOOK, migrateKernelHook } from "../debian/hook.ts";
import { unregister } from "../debian/unregister.ts";
import { packRemovedAliases, REMOVED_ALIASES } from "../device/removed-aliases.ts";
import type { Image } from "../image/image.ts";
import { reindex } from "../modules/depmod.ts";
import { removeEmptyModuleFolders } from "../modules/kernels.ts";
import { KEPT_FILE } from "../selection/kept-list.ts";
import type { CompleteOptions } from "../selection/settings.ts";
import { SELECTION_FILE, writeSelection } from "../selection/stored.ts";
import { sortedSet } from "../support/text.ts";
import { step } from "../support/trace.ts";
import type { Warn } from "../support/warnings.ts";
import { noteMode, refreshDevice } from "./device-features.ts";
import type { PruneDecision } from "./plan.ts";

/**
 * Notes in `image` all that a decision changes, and gives a sentence for each change besides the modules. The order
 * is that of the commit: the evidence first, so that a rerun after a crash at any point decides the same.
 */
export async function applyDecision(
  image: Image,
  decision: PruneDecision,
  options: CompleteOptions,
  warn: Warn,
): Promise<string[]> {
  const notes: string[] = [];
  const noting: Noting = async (note, change) => {
    const before = image.writeCount;
    await change();
    if (image.writeCount > before) notes.push(note);
  };

  const { unregister: leaving } = options;
  const unregistered = sortedSet([...decision.selection.unregistered, ...(leaving === undefined ? [] : [leaving])]);
  const place = image.isModulesOnly ? image.describe(SELECTION_FILE) : SELECTION_FILE;
  await noting(`stored the selection in ${place}`, () =>
    writeSelection(image, { ...decision.selection, unregistered }),
  );
  await noting("updated modules.active", () => decision.active.save());
  await noting(`moved the kernel hook to ${KERNEL_HOOK}`, () => migrateKernelHook(image));
  const { mode = "delete" } = decision.selection;
  const folders = mode === "delete" ? await removeFiles(image, decision, noting) : [];
  if (mode === "delete" && options.initramfs) {
    const { pruneInitramfs } = await import("../initramfs/prune.ts");
    notes.push(...(await step("pruning the initramfs", () => pruneInitramfs(image, decision, warn))));
  }
  if (mode === "delete" && image.lstat(KEPT_FILE)) notes.push("took away the earlier mode's files");
  await noting(`listed the modules that stay in ${KEPT_FILE}`, () => noteMode(decision, warn));
  const helpers = mode === "delete" ? "kmodtrim hook" : "the watch and kmodtrim-restore";
  await noting(`brought the files of ${helpers} up to date`, () => refreshDevice(image, warn));
  if (leaving !== undefined) {
    const how = { force: options.force ?? false, isRepeat: decision.selection.unregistered.includes(leaving), warn };
    await noting(`unregistered ${leaving} from dpkg`, () => unregister(image, leaving, how));
  }
  if (mode !== "delete") return notes;
  const recorded = await step("updating the packages' records", () =>
    decision.system.packages().recordChanges(folders),
  );
  return recorded ? [...notes, recorded] : notes;
}

type Noting = (note: string, change: () => unknown) => Promise<void>;

/** The modules, firmware and device trees that go. It gives the folders that they were in. */
async function removeFiles(image: Image, decision: PruneDecision, noting: Noting): Promise<string[]> {
  const folders = decision.kernels.map(({ catalog }) => catalog.folder);
  // The modules that go say which firmware can, so a rerun must still find them while any of that is left.
  if (decision.firmware) {
    const { removeFirmware } = await import("../firmware/plan.ts");
    folders.push(...removeFirmware(image, decision.firmware));
  }
  if (decision.deviceTrees) {
    const { removeTrees } = await import("../trees/plan.ts");
    const kernels = decision.kernels.map(({ catalog }) => catalog);
    folders.push(...removeTrees(image, decision.deviceTrees, kernels));
  }
  const packingAliases = packRemovedAliases(decision.system, decision.kernels);
  for (const { catalog, kept, removed } of decision.kernels) {
    const remove = (): void => {
      for (const { file } of removed) image.remove(file);
      removeEmptyModuleFolders(image, catalog);
    };
    await noting(`rebuilt the module indexes of ${catalog.version}`, () => reindex(image, catalog, kept, remove));
  }
  const aliases = await packingAliases;
  if (aliases)
    await noting(`saved the removed modules' aliases in ${REMOVED_ALIASES}`, () =>
      image.write(REMOVED_ALIASES, aliases),
    );
  return folders;
}
