import type { Image } from "../image/image.ts";
import { wasPruned } from "../modules/catalog.ts";
import { valuesOf } from "../modules/modinfo.ts";
import type { Decision } from "../plan/decide.ts";
import type { Selection } from "../selection/stored.ts";
import { describeError, Refusal, UsageError } from "../support/errors.ts";
import { parentOf } from "../support/file-names.ts";
import { didYouMean } from "../support/near.ts";
import { remembered } from "../support/remembered.ts";
import type { FirmwarePlan, PrintedReason } from "../support/results.ts";
import { byText, plural, someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { type FirmwareName, FirmwareTree, firmwareMatcher } from "./tree.ts";
import { declaredByRemoved, findUses, type Use } from "./uses.ts";

/** The order of a file's reasons: what is certain comes before what is guessed. */
const GUESSES = ["companion", "mentioned", "alternative", "unclaimed"];

/** Which firmware the decision leaves in use. It changes nothing. */
export async function planFirmware(image: Image, decision: Decision, warn: Warn): Promise<FirmwarePlan> {
  const { firmware: mode = "drop-only" } = decision.selection;
  const tree = new FirmwareTree(image);
  checkGlobs(image, tree, decision, warn);
  const plan: FirmwarePlan = { mode, keep: [], remove: [] };
  if (tree.entries.size === 0) return plan;

  if (mode === "safe" && !decision.earlier.firmware) warnOfEarlierPrune(decision, warn);
  if (mode === "strict") warnOfStripped(decision, warn);
  const uses = await findUses(image, tree, decision, warn);
  const declared = mode === "safe" ? await declaredByRemoved(image, tree, decision) : [];
  const choice = chooseFirmware(tree, uses, declared, decision.selection);
  for (const warning of warningsOf(tree, uses, choice)) warn("firmware-missing", warning);

  for (const [real, { type, size }] of [...tree.entries].sort(([a], [b]) => byText(a, b))) {
    const file = { path: tree.relative(real), bytes: type === "file" ? size : 0 };
    const reasons = choice.kept.get(real);
    if (reasons) plan.keep.push({ ...file, reasons: bestReasons(reasons) });
    else plan.remove.push(file);
  }
  return plan;
}

/** For a run that removes no firmware. It stores its globs all the same, and a later one trusts them. */
export function checkIdleGlobs(image: Image, decision: Decision, warn: Warn): void {
  checkGlobs(image, new FirmwareTree(image), decision, warn);
}

/** A mistyped `--keep-firmware` would lose what it was to keep. A stored glob was checked when it was new. */
function checkGlobs(image: Image, tree: FirmwareTree, { selection, earlier }: Decision, warn: Warn): void {
  // An unset shell variable must not stand for all firmware.
  if ([...selection.keepFirmware, ...selection.dropFirmware].some((glob) => glob.trim() === ""))
    throw new UsageError("a firmware glob is empty", "name something, or leave it out");
  const paths = [
    ...tree.names.map(({ path }) => path),
    ...Array.from(tree.entries.keys(), (real) => tree.relative(real)),
  ];
  const misses = (key: "keepFirmware" | "dropFirmware", flag: string): Refusal[] =>
    selection[key]
      .filter((glob) => !earlier[key].includes(glob) && !paths.some(firmwareMatcher(glob)))
      .map((glob) => {
        const hint = glob.includes(",")
          ? "a comma is part of a name, so give the flag once for each glob"
          : "check its spelling";
        const near = didYouMean(glob, [...paths, ...paths.map((path) => path.replace(/[^/]*$/, ""))].filter(Boolean));
        return new Refusal("unknown-name", `${flag} ${glob}: it matches no firmware of ${image.name}`, near ?? hint);
      });
  const [mistake] = misses("keepFirmware", "--keep-firmware");
  if (mistake) throw mistake;
  for (const miss of misses("dropFirmware", "--drop-firmware")) warn("unmatched-glob", describeError(miss));
}

/** A module that is gone declares nothing, and safe mode removes nothing on a guess. */
function warnOfEarlierPrune({ kernels }: Decision, warn: Warn): void {
  for (const { catalog } of kernels) {
    const gone = [...catalog.shipped.keys()].filter((name) => wasPruned(catalog, name)).length;
    if (gone === 0) continue;
    warn(
      "firmware-unknown",
      `kernel ${catalog.version} lost ${plural(gone, "module")} earlier, and what only they declared can't be told ` +
        "and stays; use --firmware=strict, or prune the original image with --firmware",
    );
  }
}

/** OpenWrt's build drops the names of firmware from its modules, along with their vermagic. */
function warnOfStripped({ kernels }: Decision, warn: Warn): void {
  for (const { catalog, infos } of kernels) {
    if (infos.size === 0 || [...infos.values()].some((info) => valuesOf(info, "vermagic").length > 0)) continue;
    warn(
      "firmware-unknown",
      `the modules of kernel ${catalog.version} are stripped of their firmware's names; ` +
        "name what they load with --keep-firmware, or leave out --firmware=strict",
    );
  }
}

function warningsOf(tree: FirmwareTree, uses: readonly Use[], { overruled }: Choice): string[] {
  const isCertain = ({ reason }: Use): boolean => !GUESSES.includes(reason.kind);
  const dangling = uses
    .filter((use) => use.name.isDangling && isCertain(use))
    .map(({ name, reason }) => `${tree.root}/${name.path}, which ${reason.from} may load, is a link to nothing`);
  const losses = [...overruled].flatMap(([glob, lost]) => {
    const certain = lost.filter(isCertain);
    const files = sortedSet(certain.map(({ name }) => name.path));
    const users = sortedSet(certain.map(({ reason }) => reason.from));
    return files.length > 0 ? [`--drop-firmware ${glob}: ${someOf(users)} may ask for ${someOf(files, 3)}`] : [];
  });
  return sortedSet([...dangling, ...losses]);
}

/** One reason for each user of a file. */
function bestReasons(reasons: readonly PrintedReason[]): PrintedReason[] {
  const rank = ({ kind }: PrintedReason): number => GUESSES.indexOf(kind);
  const best = new Map<string, PrintedReason>();
  const sorted = reasons.toSorted((a, b) => rank(a) - rank(b) || byText(a.from, b.from) || byText(a.kind, b.kind));
  for (const reason of sorted) if (!best.has(reason.from)) best.set(reason.from, reason);
  return [...best.values()];
}

/** Notes the removals in `image`, and gives the real paths of the firmware folders, for the packages' records. */
export function removeFirmware(image: Image, plan: FirmwarePlan): string[] {
  const { root, names, folderLinks } = new FirmwareTree(image);
  if (root === undefined) return [];
  // A file goes before the links to it, so that after a crash the declared name still leads to what is left.
  const distance = new Map<string, number>();
  for (const { hops } of names)
    hops.forEach((hop, index) => void distance.set(hop, Math.max(distance.get(hop) ?? 0, hops.length - index)));
  const removed = plan.remove.map(({ path }) => `${root}/${path}`);
  const distanceOf = (real: string): number => distance.get(real) ?? 0;
  const distances = [...new Set(removed.map(distanceOf))].sort((a, b) => a - b);
  image.removeInTurns(distances.map((each) => removed.filter((real) => distanceOf(real) === each)));

  const linked = new Set([...folderLinks].filter(([link]) => image.lstat(link)).map(([, folder]) => folder));
  for (const start of new Set(removed.map(parentOf))) {
    for (let folder = start; folder !== root && !linked.has(folder); folder = parentOf(folder)) {
      if (image.list(folder).length > 0) break;
      image.remove(folder);
    }
  }
  return [root];
}

interface Choice {
  /** By real path: the files and links that stay. */
  kept: Map<string, PrintedReason[]>;
  /** The uses that a glob of `--drop-firmware` overruled, by that glob. */
  overruled: Map<string, Use[]>;
}

/** Which firmware stays. A name stays with every hop to its file, so no link is left leading nowhere. It does no I/O. */
function chooseFirmware(
  tree: FirmwareTree,
  uses: readonly Use[],
  declaredByRemoved: readonly FirmwareName[],
  { firmware: mode, keepFirmware: keep, dropFirmware: drop }: Selection,
): Choice {
  const choice: Choice = { kept: new Map(), overruled: new Map() };
  const hold = (hops: readonly string[], reason: PrintedReason): void => {
    for (const hop of hops) if (tree.entries.has(hop)) remembered(choice.kept, hop, () => []).push(reason);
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
    else remembered(choice.overruled, glob, () => []).push(use);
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
