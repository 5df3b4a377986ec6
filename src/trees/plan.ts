import type { Image } from "../image/image.ts";
import { kernelTreeFolders, kernelTrees, localTrees, treeFiles, treeStem } from "../modules/device-trees.ts";
import type { Kernel } from "../modules/kernels.ts";
import { type Board, boardsOf, treesOfBoards, treeWith } from "../needs/index.ts";
import type { Decision } from "../plan/decide.ts";
import { Refusal } from "../support/errors.ts";
import { parentOf } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import type { DeviceTreePlan, PrintedReason } from "../support/results.ts";
import { someOf, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { isBoardsTree } from "../syntax/devicetree/parse.ts";
import { strings } from "../syntax/devicetree/tree.ts";
import { placeText } from "../syntax/lines.ts";
import { configuredMachine, flashKernelTrees, treesMentioned } from "../system/boot/named-boards.ts";
import { versionInName } from "../system/initramfs-files.ts";
import type { System } from "../system/system.ts";

type Keep = (paths: readonly string[], kind: string, from: string) => void;

/** Which device trees stay. Every copy of a tree goes by its name, wherever it lies. It changes nothing. */
export function planTrees(image: Image, decision: Decision, warn: Warn): DeviceTreePlan {
  const boards = boardsOf(decision.selection.observations);
  if (boards.length === 0) {
    throw new Refusal(
      "no-board",
      "--device-trees removes the trees of other boards, and no board is known",
      "give yours with --dtb NAME or --dtb auto, or give --no-device-trees",
    );
  }
  const { kernels } = decision.active.folders;
  const versions = kernels.map(({ version }) => version);
  const all = treeFiles(image, kernels)
    .filter((path) => !image.servesAnotherRoot(path))
    .sort();
  const kept = new Map<string, PrintedReason>();
  const keep: Keep = (paths, kind, from) => {
    // A link stays with every hop to its file.
    for (const path of paths.flatMap((each) => [each, ...image.route(each).links, image.realPath(each)]))
      if (!kept.has(path)) kept.set(path, { kind, from });
  };

  const ofKernel = (version?: string): string[] => all.filter((path) => versionInName(path, versions) === version);
  const find = (paths: readonly string[]): string[] =>
    boards.flatMap((board) => {
      const own = treesOfBoards(image, [board], paths);
      keep(own, "dtb", board.name);
      return own;
    });
  const shared = find([...ofKernel(), ...localTrees(image).values()]);
  const own = kernels.map(({ version }) => find(ofKernel(version)));
  const restoredBoards = decision.selection.restoredTrees.map((name) => ({ name }));
  const restored = treesOfBoards(image, restoredBoards, all);
  keep(restored, "restore", "kmodtrim restore");
  keepNamed(decision.system, all, [...shared, ...own.flat(), ...restored], keep);
  for (const [index, kernel] of kernels.entries()) {
    if (shared.length + (own[index]?.length ?? 0) > 0 || kernelTrees(image, kernel).size === 0) continue;
    warnOfNoTree(`kernel ${kernel.version}`, boards, warn);
    keep(ofKernel(kernel.version), "unknown", "the board's tree is not among these");
  }
  if (shared.length + own.flat().length === 0 && ofKernel().some((path) => /\.dtb$/i.test(path))) {
    warnOfNoTree("the boot partition", boards, warn);
    keep(ofKernel(), "unknown", "the board's tree is not among these");
  }

  const chosen = [undefined, ...decision.kernels.map(({ catalog }) => catalog.version)];
  const paths = all.filter((path) => chosen.includes(versionInName(path, versions)));
  for (const path of paths) if (!kept.has(path) && !isOfOneBoard(image, path)) keep([path], "overlay", "any board");
  const plan: DeviceTreePlan = { keep: [], remove: [] };
  for (const path of paths) {
    const entry = image.lstat(path);
    const file = { path, bytes: entry?.type === "file" ? entry.size : 0 };
    const reason = kept.get(path) ?? kept.get(image.realPath(path));
    if (reason) plan.keep.push({ ...file, reasons: [reason] });
    else plan.remove.push(file);
  }
  return plan;
}

function withNames(paths: readonly string[], names: readonly string[]): string[] {
  const stems = new Set(names.map(treeStem));
  return paths.filter((path) => stems.has(treeStem(path)));
}

/** What a boot loader or flash-kernel could ask for. The latter looks a board up by the `model` of its tree. */
function keepNamed(system: System, all: readonly string[], boardTrees: readonly string[], keep: Keep): void {
  const { image, bootSetups, namedBoards, bootLines } = system;
  const overlays = bootSetups().flatMap(({ steps }) => steps.flatMap((step) => ("paths" in step ? [step] : [])));
  for (const { name, place, paths } of [...namedBoards(), ...overlays])
    keep([...paths, ...withNames(all, [name, ...paths])], "boot-loader", placeText(place));
  for (const { text, place } of bootLines()) {
    const names = treesMentioned(text);
    if (names.length > 0) keep(withNames(all, names), "boot-loader", placeText(place));
  }
  for (const name of image.list("/boot")) {
    const link = `/boot/${name}`;
    if (image.lstat(link)?.type === "link") keep(withNames(all, [image.realPath(link)]), "boot-loader", link);
  }
  const models = boardTrees.flatMap((path) => strings(treeWith(image, path), "model"));
  for (const machine of sortedSet([...configuredMachine(image), ...models]))
    keep(withNames(all, flashKernelTrees(image, [machine])), "flash-kernel", machine);
}

/** Overlays, the Raspberry Pi's tables of them and U-Boot's own tree may all end in `.dtb` too. */
function isOfOneBoard(image: Image, path: string): boolean {
  if (/\.dtbo$|\/overlays?(-user)?\/|_map\.dtb$|\/u-boot[^/]*$/i.test(path)) return false;
  return (image.stat(path)?.size ?? 0) <= LIMITS.treeBytes && isBoardsTree(image.read(path) as Buffer);
}

function warnOfNoTree(place: string, boards: readonly Board[], warn: Warn): void {
  warn(
    "trees-kept",
    `${place} has no tree of ${someOf(sortedSet(boards.map(({ name }) => name)))}, so all of its trees stay; ` +
      "give --dtb the name of the one that the board boots with",
  );
}

/** Notes the removals in `image`, and gives the real paths of the trees' folders, for the packages' records. */
export function removeTrees(image: Image, plan: DeviceTreePlan, kernels: readonly Kernel[]): string[] {
  const tops = kernels
    .flatMap(kernelTreeFolders)
    .filter((folder) => image.stat(folder)?.type === "folder")
    .map((folder) => image.realPath(folder));
  const isInTop = (path: string): boolean => tops.some((top) => path.startsWith(`${top}/`));
  // Links go first: one that a crash left leading nowhere would not be found again.
  const turns = [0, 1].map((sign) => plan.remove.flatMap(({ path, bytes }) => (Math.sign(bytes) === sign ? path : [])));
  image.removeInTurns(turns);
  const folders = [...new Set(turns.flat().map(parentOf))];
  for (let folder of folders) {
    // A vendor's folder goes with its last tree. Any other may be a mount point, or something that a script expects.
    for (; isInTop(folder) && image.list(folder).length === 0; folder = parentOf(folder)) image.remove(folder);
  }
  return [...new Set([...tops, ...folders.filter((folder) => !isInTop(folder))])];
}
