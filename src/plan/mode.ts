import { absentModules } from "../modules/kernels.ts";
import { readKeptList, readMissed } from "../selection/kept-list.ts";
import { prunesFirmware, type Selection, softMode } from "../selection/stored.ts";
import { plural, someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import type { Decision } from "./decide.ts";

/** The stored flags that remove files, and so do nothing in a mode that deletes none. */
export function deferredFlags(selection: Selection): string[] {
  const flags = {
    "--initramfs": selection.initramfs,
    [selection.firmware ? "--firmware" : "--drop-firmware"]: prunesFirmware(selection),
    "--device-trees": selection.deviceTrees,
  };
  return Object.keys(flags).filter((flag) => flags[flag]);
}

/** Warns of what a mode, or a change from one to another, doesn't do that one might expect of it. */
export function warnOfMode({ system, selection, earlier, kernels, active }: Decision, warn: Warn): void {
  const { image } = system;
  const [before, mode] = [readKeptList(image)?.mode, softMode(selection)];
  for (const { catalog } of mode ? kernels : []) {
    if (catalog.wasStale)
      warn(
        "stale-index",
        `the module index of kernel ${catalog.version} is missing or stale, and --mode ${mode} leaves it so; run depmod`,
      );
    const gone = !before && earlier.generations.length > 0 ? absentModules(image, catalog).size : 0;
    if (gone === 0) continue;
    warn(
      "pruned-module",
      `kernel ${catalog.version} has lost ${plural(gone, "module")} to an earlier prune, and files that are gone stay gone: ` +
        `--mode ${mode} covers only the rest; kmodtrim restore --from brings them back`,
    );
  }
  if (before === "rehearse" && mode !== "rehearse") {
    const going = new Set(
      kernels.flatMap(({ removed, closure }) =>
        removed.map(({ name }) => name).filter((name) => !closure.dropped.has(name)),
      ),
    );
    const missed = sortedSet(readMissed(image).filter((name) => going.has(name)));
    if (missed.length > 0)
      warn(
        "dropped-need",
        `the rehearsal saw ${someOf(missed, 20)} load, which this prune doesn't keep; give a capture to --profile, or name each with --keep or --drop`,
      );
  }
  if (!before || mode) return;
  for (const { version } of active.folders.kernels) {
    if (kernels.some(({ catalog }) => catalog.version === version) || selection.spared.includes(version)) continue;
    warn(
      "kernel-whole",
      `kernel ${version} keeps all its modules, and --mode ${before} ends for it too; prune it with --kernel ${version}`,
    );
  }
}
