import { FILTER_FILE } from "../debian/hook.ts";
import type { Image } from "../image/image.ts";
import { hasProgram } from "../image/programs.ts";
import { WATCH_COMMAND } from "../modules/config-files.ts";
import type { Decision } from "../plan/decide.ts";
import { KEPT_FILE, readKeptList, writeKeptList } from "../selection/kept-list.ts";
import { Refusal } from "../support/errors.ts";
import type { Warn } from "../support/warnings.ts";
import { runsFromMemory } from "../system/init.ts";

/** By the flag of `kmodtrim hook`. One is on where its marker exists, and a run on an image with none loads none. */
const FEATURES = {
  filter: { marker: FILTER_FILE, load: async () => (await import("../debian/filter.ts")).filter },
  watch: { marker: WATCH_COMMAND, load: async () => (await import("../device/watch.ts")).watch },
};

export type FeatureName = keyof typeof FEATURES;
export const FEATURE_NAMES = Object.keys(FEATURES) as FeatureName[];

function enabledFeatures(image: Image): FeatureName[] {
  return FEATURE_NAMES.filter((name) => image.lstat(FEATURES[name].marker));
}

/** Turns features on, with kmodtrim-restore, and brings those that are on up to date with the changes noted in `image`. */
export async function refreshDevice(image: Image, warn: Warn, added: readonly FeatureName[] = []): Promise<void> {
  const list = readKeptList(image);
  const names = new Set<FeatureName>([...enabledFeatures(image), ...added, ...(list ? ["watch" as const] : [])]);
  if (names.size === 0) return;
  const install = async (): Promise<void> => {
    await (await import("../device/tools.ts")).installTools(image);
    for (const name of names) await (await FEATURES[name].load()).install(image, warn);
  };
  if (!list) return install();
  if (added.includes("watch")) writeKeptList(image, { ...list, hasOwnWatch: true });
  await (await import("../device/mode.ts")).withModeFiles(image, install);
}

/** Gives the device what the decision's mode needs there, or takes an earlier mode's files away. Then call `refreshDevice`. */
export async function noteMode(decision: Decision, warn: Warn): Promise<void> {
  const { system, selection } = decision;
  const { image } = system;
  const mode = selection.mode ?? "delete";
  if (mode === "delete" && !image.lstat(KEPT_FILE)) return;
  const { recordKept, removeModeFiles } = await import("../device/mode.ts");
  if (mode === "delete") return removeModeFiles(image, () => removeFeatures(image, ["watch"]));
  if (image.format.isInitramfs && !runsFromMemory(system))
    throw new Refusal(
      "conflict",
      `${image.name} is an initramfs, and --mode ${mode} works only in a root`,
      "prune the root",
    );
  if (!hasProgram(image, "kmod"))
    throw new Refusal("missing-tool", `${image.name} has no kmod, which --mode ${mode} needs`, "install kmod in it");
  if (mode === "block" && /\/(busybox|toybox)[^/]*$/.test(image.realPath("/sbin/modprobe")))
    warn(
      "watch-partial",
      `${image.describe("/sbin/modprobe")} is not kmod's, and passes over the block; make it a link to kmod`,
    );
  await recordKept(image, mode, decision);
}

/** kmodtrim-restore goes with the last feature. The watch stays for as long as a mode needs it. */
export async function removeFeatures(image: Image, names: readonly FeatureName[]): Promise<void> {
  const list = readKeptList(image);
  for (const name of names) {
    if (name === "watch" && list) writeKeptList(image, { ...list, hasOwnWatch: false });
    else (await FEATURES[name].load()).remove(image);
  }
  if (enabledFeatures(image).length === 0) (await import("../device/tools.ts")).removeTools(image);
}

export async function describeFeature(image: Image, name: FeatureName): Promise<string | undefined> {
  return enabledFeatures(image).includes(name) ? (await FEATURES[name].load()).describe(image) : undefined;
}
