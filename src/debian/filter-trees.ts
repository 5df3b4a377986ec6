import type { Image } from "../image/image.ts";
import { kernelTreeFolders } from "../modules/device-trees.ts";
import { baseName } from "../support/file-names.ts";
import { sortedSet } from "../support/text.ts";

/** With more than these, the kernel's trees were not pruned. */
const MOST_TREES = 200;

interface TreeLines {
  /** For dpkg. */
  filter: string[];
  /** For trees.sh. */
  wanted: string[];
}

/** What keeps the trees that a prune took from kernel `version` out of the later ones that match `glob`. */
export function treeLines(image: Image, version: string, glob: string): TreeLines {
  // A package spells /lib either way.
  const spellings = kernelTreeFolders({ version, folder: `/lib/modules/${version}` }).map((folder) =>
    folder.startsWith("/lib/") ? [folder, `/usr${folder}`] : [folder],
  );
  const folders = spellings.filter((each) => each.some((folder) => image.stat(folder))).flat();
  const paths = folders.flatMap((folder) => [...image.walk(folder).keys()]).filter((path) => path.endsWith(".dtb"));
  const names = sortedSet(paths.filter((path) => !path.includes("/overlay")).map(baseName));
  if (names.length > MOST_TREES || !names.every((name) => /^[\w.,+@-]+$/.test(name))) return { filter: [], wanted: [] };
  const series = glob.replace(/\*.*/, "");
  const filter = folders.flatMap((folder) => {
    const start = `${folder.slice(0, folder.indexOf(version))}${series}*`;
    return [
      `path-exclude=${folder.replace(version, glob)}/*.dtb`,
      // Some overlays end in .dtb too, and a prune keeps them all.
      ...["overlay*.dtb", ...names].map((name) => `path-include=${start}/${name}`),
    ];
  });
  return { filter, wanted: names.map((name) => `tree ${glob} ${name}`) };
}
