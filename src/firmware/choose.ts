import type { FirmwarePlan, PrintedReason } from "../support/results.ts";
import { addTo, type FirmwareName, type FirmwareTree, firmwareMatcher } from "./tree.ts";
import type { Use } from "./uses.ts";

export interface Wishes {
  mode: FirmwarePlan["mode"];
  keep: readonly string[];
  drop: readonly string[];
}

export interface Choice {
  /** By real path: the files and links that stay. */
  kept: Map<string, PrintedReason[]>;
  /** The uses that a glob of `--drop-firmware` overruled, by that glob. */
  overruled: Map<string, Use[]>;
}

/** Which firmware stays. A name stays with every hop to its file, so no link is left leading nowhere. It does no I/O. */
export function chooseFirmware(
  tree: FirmwareTree,
  uses: readonly Use[],
  declaredByRemoved: readonly FirmwareName[],
  { mode, keep, drop }: Wishes,
): Choice {
  const choice: Choice = { kept: new Map(), overruled: new Map() };
  const hold = (hops: readonly string[], reason: PrintedReason): void => {
    for (const hop of hops) if (tree.entries.has(hop)) addTo(choice.kept, hop, reason);
  };
  const dropped = new Map<string, string>();
  for (const glob of drop) {
    const matches = firmwareMatcher(glob);
    for (const real of tree.entries.keys()) if (matches(tree.relative(real))) dropped.set(real, glob);
  }
  const dropOf = ({ hops }: FirmwareName): string | undefined => hops.map((hop) => dropped.get(hop)).find(Boolean);

  const pinned = new Set<FirmwareName>();
  for (const glob of keep) {
    const matches = firmwareMatcher(glob);
    for (const name of tree.names.filter(({ path }) => matches(path))) {
      pinned.add(name);
      hold(name.hops, { kind: "keep", from: `--keep-firmware ${glob}` });
    }
  }
  for (const use of uses) {
    const glob = pinned.has(use.name) ? undefined : dropOf(use.name);
    if (glob === undefined) hold(use.name.hops, use.reason);
    else addTo(choice.overruled, glob, use);
  }

  const unused = { kind: "unclaimed", from: mode === "safe" ? "no removed driver declares it" : "no --firmware" };
  if (mode !== "strict") {
    const claimed = new Set(declaredByRemoved.flatMap(({ hops }) => hops));
    for (const name of tree.names) {
      const own = `${tree.root}/${name.path}`;
      const isSpare = tree.entries.has(own) && !claimed.has(own) && dropOf(name) === undefined;
      if (isSpare && !choice.kept.has(own)) hold(name.hops, unused);
    }
  }
  // A link to a folder is no name of its own: unless strict, it stays while the folder has anything to offer.
  for (const name of mode === "strict" ? [] : tree.names) {
    const links = name.hops.filter((hop) => tree.folderLinks.has(hop) && !choice.kept.has(hop));
    const rest = name.hops.filter((hop) => tree.entries.has(hop) && !tree.folderLinks.has(hop));
    if (dropOf(name) === undefined && rest.every((hop) => choice.kept.has(hop))) hold(links, unused);
  }
  // Nothing is known of a link that no name passes through, such as one to an empty folder.
  const passed = new Set(tree.names.flatMap(({ hops }) => hops));
  for (const link of tree.entries.keys())
    if (mode !== "strict" && !passed.has(link) && !dropped.has(link)) hold([link], unused);
  return choice;
}
