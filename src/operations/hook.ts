import { hasKernelHook, installKernelHook, KERNEL_HOOK, removeKernelHook } from "../debian/hook.ts";
import { warnOfOtherManager } from "../debian/only.ts";
import { RESTORE_COMMAND } from "../device/files.ts";
import type { Image } from "../image/image.ts";
import { type OpenOptions, withImage } from "../image/open.ts";
import { readKeptList } from "../selection/kept-list.ts";
import { Refusal } from "../support/errors.ts";
import { describeFeature, FEATURE_NAMES, type FeatureName, refreshDevice, removeFeatures } from "./device-features.ts";

type Options = Pick<OpenOptions, "output" | "partition" | "tag" | "platform" | "warn">;

/** With no names, it writes the hook that runs kmodtrim. Each function here gives the lines to print. */
export function enableFeatures(source: string, names: readonly FeatureName[], options: Options): Promise<string[]> {
  return change(source, options, async (image) => {
    if (names.length === 0) {
      warnOfOtherManager(image, "the kernel hook", options.warn);
      installKernelHook(image);
      return [`wrote ${KERNEL_HOOK}`];
    }
    await refreshDevice(image, options.warn, names);
    return statusLines(image);
  });
}

/** With no names, the hook that runs kmodtrim goes too. */
export function disableFeatures(source: string, names: readonly FeatureName[], options: Options): Promise<string[]> {
  return change(source, options, async (image) => {
    const { mode, hasOwnWatch } = readKeptList(image) ?? {};
    const staying = mode ? [`the watch stays for --mode ${mode}, and goes at a prune with --mode delete`] : [];
    if (mode && !hasOwnWatch && names.includes("watch")) {
      const hint =
        "kmodtrim restore lifts it for every module, and a prune with --mode delete then takes the watch away";
      throw new Refusal("conflict", `the watch carries out --mode ${mode} in ${image.name}`, hint);
    }
    if (names.length === 0) removeKernelHook(image);
    await removeFeatures(image, names.length === 0 ? FEATURE_NAMES : names);
    const files = image.changes().removals.filter(({ type }) => type !== "folder");
    const lines = [...files.map(({ path }) => `removed ${path}`), ...staying];
    return lines.length === 0 ? ["nothing was enabled"] : lines;
  });
}

export function hookStatus(source: string, options: Options): Promise<string[]> {
  return withImage(source, options, statusLines);
}

function change(source: string, options: Options, edit: (image: Image) => Promise<string[]>): Promise<string[]> {
  return withImage(source, { ...options, write: true }, async (image) => {
    const lines = await edit(image);
    await image.commit();
    return lines;
  });
}

async function statusLines(image: Image): Promise<string[]> {
  const rows: [name: string, doing: string | undefined][] = [
    ["hook", hasKernelHook(image) ? "kmodtrim prunes each new kernel, which needs Node.js on the device" : undefined],
  ];
  for (const name of FEATURE_NAMES) rows.push([name, await describeFeature(image, name)]);
  rows.push(["restore", image.stat(RESTORE_COMMAND) && `${RESTORE_COMMAND} brings a module back`]);
  return rows.map(([name, doing]) => `${`${name}:`.padEnd(9)}${doing ? `on; ${doing}` : "off"}`);
}
