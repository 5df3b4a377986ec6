import {
  type DeviceFeature,
  dataText,
  inToolsFolder,
  type Scripts,
  TOOLS_FOLDER,
  writeScripts,
} from "../device/files.ts";
import { foldedPaths, type PrunedKernel, prunedKernels } from "../device/kept.ts";
import { askWords } from "../device/tools.ts";
import type { Image } from "../image/image.ts";
import { type Kernel, listedModules } from "../modules/kernels.ts";
import { isPattern } from "../modules/resolve.ts";
import { kernelPackages } from "../packages/dpkg/kernel-packages.ts";
import { FILTER_FILE } from "../packages/dpkg/path-exclude.ts";
import { Status } from "../packages/dpkg/status.ts";
import { readSelection } from "../selection/stored.ts";
import { readAsset } from "../support/assets.ts";
import { Refusal } from "../support/errors.ts";
import { baseName } from "../support/file-names.ts";
import { MODULE_ROOTS } from "../support/module-roots.ts";
import { plural, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { treeLines } from "./filter-trees.ts";
import { refuseOtherManager } from "./only.ts";
import { mayBeTooNarrow, seriesGlob } from "./series.ts";

const WANTED_FILE = `${TOOLS_FOLDER}/wanted`;
/** Where an upgrade that replaces a kernel holds the old one. */
const SAVED_FOLDER = `${TOOLS_FOLDER}/saved`;
/** What an upgrade that was killed may leave. */
const LEFTOVERS = [SAVED_FOLDER, "/boot/.kmodtrim", `${TOOLS_FOLDER}/unpacked-from`];
const SCRIPTS: Scripts = {
  ...inToolsFolder("complete.sh", "fallback.sh", "trees.sh", "upgrade"),
  // run-parts goes by name: the first comes before dkms, the last between initramfs-tools and the boot loaders.
  "/etc/kernel/postinst.d/kmodtrim-filter": "filter-last",
  "/etc/kernel/postinst.d/00-kmodtrim-filter": "filter-first",
};

/** A long filter is kept short: past these counts of modules it names only the kernel's own root, and then whole folders. */
const MOST_UNDER_BOTH_ROOTS = 100;
const MOST_BY_NAME = 250;

function filteredKernels(image: Image): (PrunedKernel & { glob: string })[] {
  return prunedKernels(image).flatMap((kernel) => {
    const glob = seriesGlob(kernel.version);
    return glob === undefined ? [] : [{ ...kernel, glob }];
  });
}

/**
 * A module is let in by its file's name, wherever it lies and however it is compressed. No pattern starts with a
 * wildcard, as dpkg would then unpack every link that other filters exclude.
 */
function includeLines(image: Image, kernel: PrunedKernel & { glob: string }): string[] {
  const { shipped, kept, glob } = kernel;
  const own = kept.size > MOST_UNDER_BOTH_ROOTS ? kernelPackages(image, kernel)[0]?.folder : undefined;
  const paths =
    kept.size <= MOST_BY_NAME ? Array.from(kept, (name) => shipped.get(name) as string) : foldedPaths(shipped, kept);
  const series = glob.replace(/\*.*/, "");
  return MODULE_ROOTS.filter((root) => own?.startsWith(root) ?? true).flatMap((root) =>
    paths
      .filter((path) => /^[\w.,+/-]+$/.test(path))
      .map((path) => `path-include=${root}/${series}*/${path.endsWith("/") ? path : baseName(path)}*`),
  );
}

/** What the hook makes sure of in a new kernel. Built-in code may have become a module, and an alias may have a new answer. */
function wantedLines(image: Image, kernels: readonly (PrunedKernel & { glob: string })[]): string[] {
  const { answers, keep, restored } = readSelection(image);
  const asked = askWords([...[...keep, ...restored].filter(isPattern), ...Object.keys(answers)]);
  return sortedSet([
    ...asked.map((word) => `ask ${word}`),
    ...kernels.flatMap((kernel) => [
      `series ${kernel.glob}`,
      `keep ${sortedSet([...kernel.kept, ...listedModules(image, kernel, "modules.builtin").keys()]).join(" ")}`,
    ]),
  ]);
}

/** The version of a kernel whose upgrade the filter's hooks have yet to see through, if there is one. */
function unfinishedUpgrade(image: Image): string | undefined {
  if (!image.lstat(FILTER_FILE)) return undefined;
  const [saved] = image.list(SAVED_FOLDER).filter((name) => !name.startsWith("."));
  const status = Status.read(image);
  const isMidway = (kernel: Kernel): boolean =>
    kernelPackages(image, kernel).some(({ name }) => status?.find(name).some((stanza) => stanza.isMidway));
  return saved ?? filteredKernels(image).find(isMidway)?.version;
}

/** Says so once, when the filter is first written for a kernel. */
function warnOfUnmatched(image: Image, warn: Warn): void {
  const before = image.readText(FILTER_FILE);
  for (const { version } of prunedKernels(image)) {
    const glob = seriesGlob(version);
    const isKnown = before?.includes(glob === undefined ? "path-exclude=" : `/${glob}/`);
    if (isKnown || (glob !== undefined && !mayBeTooNarrow(glob))) continue;
    warn(
      "filter-narrow",
      `the filter can't tell what later releases of kernel ${version} are called, and takes in ${glob === undefined ? "none" : `only ${glob}`}; ` +
        "any other is unpacked whole, so leave room for that, or upgrade with packages from kmodtrim repack",
    );
  }
}

export const filter: DeviceFeature = {
  install(image, warn) {
    refuseOtherManager(image, "the filter");
    if (!["/etc/dpkg", "/var/lib/dpkg", "/usr/bin/dpkg"].some((path) => image.stat(path))) {
      const hint = "the filter works on Debian and its kin; elsewhere, prune each new image";
      throw new Refusal("missing-tool", `${image.name} has no dpkg`, hint);
    }
    const kernels = filteredKernels(image);
    warnOfUnmatched(image, warn);
    const trees = readSelection(image).deviceTrees
      ? kernels.map(({ version, glob }) => treeLines(image, version, glob))
      : [];
    const wanted = [...wantedLines(image, kernels), ...sortedSet(trees.flatMap((each) => each.wanted))];
    // The filter comes last: it must never be in force without the hook that completes its work.
    image.write(WANTED_FILE, dataText("What a later kernel must have, format 1.", wanted), 0o644);
    writeScripts(image, SCRIPTS);
    const lines = [
      ...sortedSet(
        kernels.flatMap(({ glob }) => MODULE_ROOTS.map((root) => `path-exclude=${root}/${glob}/kernel/*.ko*`)),
      ),
      ...sortedSet(kernels.flatMap((kernel) => includeLines(image, kernel))),
      // The last line that matches decides, and every exclude sorts before every include.
      ...sortedSet(trees.flatMap((each) => each.filter)),
    ];
    image.write(FILTER_FILE, readAsset("templates/device/filter.cfg") + lines.map((line) => `${line}\n`).join(""));
  },

  remove(image) {
    const unfinished = unfinishedUpgrade(image);
    if (unfinished !== undefined) {
      throw new Refusal(
        "busy",
        `an upgrade of kernel ${unfinished} is not finished, and would then lack modules`,
        "on the device, run dpkg --configure -a, or purge a new kernel's package",
      );
    }
    for (const path of [FILTER_FILE, WANTED_FILE, ...Object.keys(SCRIPTS), ...LEFTOVERS]) image.remove(path);
  },

  describe(image) {
    const kernels = filteredKernels(image);
    if (kernels.length === 0) return "no kernel is pruned, so it leaves nothing out until one is";
    const covered = kernels.map(({ version, kept }) => `${plural(kept.size, "module")} of kernels like ${version}`);
    return `dpkg unpacks ${covered.join(", and ")}`;
  },
};
