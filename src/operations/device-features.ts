import { FILTER_FILE } from "../debian/hook.ts";
import type { Image } from "../image/image.ts";
import { WATCH_COMMAND } from "../modules/config-files.ts";
import type { Warn } from "../support/warnings.ts";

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
  const names = new Set([...enabledFeatures(image), ...added]);
  if (names.size === 0) return;
  await (await import("../device/tools.ts")).installTools(image);
  for (const name of names) await (await FEATURES[name].load()).install(image, warn);
}

/** kmodtrim-restore goes with the last feature. */
export async function removeFeatures(image: Image, names: readonly FeatureName[]): Promise<void> {
  for (const name of names) (await FEATURES[name].load()).remove(image);
  if (enabledFeatures(image).length === 0) (await import("../device/tools.ts")).removeTools(image);
}

export async function describeFeature(image: Image, name: FeatureName): Promise<string | undefined> {
  return enabledFeatures(image).includes(name) ? (await FEATURES[name].load()).describe(image) : undefined;
}
