import type { EmptiedPackage, Plan, PruneResult, RepackResult, UpgradeRoom } from "../support/results.ts";
import { megabytes, plural, someOf, sortedSet } from "../support/text.ts";

/** A whole result, or the public part of one. */
type AnyPlan = Omit<Plan, "schema">;

interface Split {
  label: string;
  noun: string;
  keep: { bytes: number }[];
  remove: { bytes: number }[];
}

export function totalBytes(files: readonly { bytes: number }[]): number {
  return files.reduce((sum, { bytes }) => sum + bytes, 0);
}

/** Most modules are far below a megabyte. */
export function sizeText(bytes: number): string {
  if (bytes < 1000) return `${bytes} B`;
  return bytes < 999_500 ? `${Math.round(bytes / 1000)} kB` : megabytes(bytes);
}

/** Rounded down, so that 100% means all of it. */
export function percentText(part: number, whole: number): string {
  return `${whole > 0 ? Math.floor((1000 * part) / whole) / 10 : 0}%`;
}

/** Each set of files that the plan parts into those that stay and those that go. */
export function splitsOf({ kernels, firmware, deviceTrees }: AnyPlan): Split[] {
  return [
    ...kernels.map(({ version, keep, remove }) => ({ label: version, noun: "module", keep, remove })),
    ...(firmware ? [{ label: "firmware", noun: "file", ...firmware }] : []),
    ...(deviceTrees ? [{ label: "device trees", noun: "file", ...deviceTrees }] : []),
  ];
}

/** What becomes of the modules that a plan leaves out, in a mode that deletes nothing. */
export const LEFT_OUT = { block: "blocked", rehearse: "logged if they load" };

/** What a mode that deletes nothing leaves undone, and the blocks that the plan lifts. */
export function modeLines({ mode, deferred, kernels }: AnyPlan, isDone = false): string[] {
  const lifted = sortedSet(kernels.flatMap(({ unblock = [] }) => unblock));
  const waiting = deferred
    ? `, and ${deferred.join(", ")} ${deferred.length > 1 ? "wait" : "waits"} for --mode delete`
    : "";
  return [
    ...(mode ? [`With --mode ${mode} no file is removed and no space is freed${waiting}.`] : []),
    ...(lifted.length > 0
      ? [`${isDone ? "This lifted" : "A prune lifts"} kmodtrim's own block of ${someOf(lifted)}.`]
      : []),
  ];
}

/** The counts and sizes before and after. */
export function totalLines(plan: AnyPlan): string[] {
  return splitsOf(plan).map(({ label, noun, keep, remove }) => {
    if (plan.mode) {
      const count = (files: Split["keep"]): string => files.length.toLocaleString("en-US");
      const all = plural(keep.length + remove.length, noun);
      return `${label}: ${all} -> ${count(keep)} kept, ${count(remove)} ${LEFT_OUT[plan.mode]}`;
    }
    const size = (files: Split["keep"]): string => `${plural(files.length, noun)}, ${megabytes(totalBytes(files))}`;
    return `${label}: ${size([...keep, ...remove])} -> ${size(keep)}`;
  });
}

/** What goes and frees nothing, in the set of files with this label or in all. */
export function hardLinkedBytes({ hardLinked = [] }: AnyPlan, label?: string): number {
  return totalBytes(hardLinked.filter(({ of }) => label === undefined || of === label));
}

export function hardLinkLines(plan: AnyPlan): string[] {
  const files = plan.hardLinked?.reduce((sum, each) => sum + each.files, 0);
  if (!files) return [];
  return [
    `Of what goes, ${sizeText(hardLinkedBytes(plan))} is not freed: hard links elsewhere keep the bytes of ${plural(files, "file")}.`,
  ];
}

/** The boards that `--dtb auto` found. */
export function boardLines({ boards = [] }: AnyPlan): string[] {
  return boards.map(({ name, from }) => `--dtb auto: ${name}, named by ${from}`);
}

export function sizeLines(plan: AnyPlan): string[] {
  return [...boardLines(plan), ...totalLines(plan), ...hardLinkLines(plan)];
}

/** Asking for less removes nothing, which would puzzle someone who doesn't know that selections add up. */
export function storedLines({ stored }: AnyPlan): string[] {
  if (!stored) return [];
  return [`The stored selection keeps the rest (${someOf(stored)}); add --reset to keep only what you give now.`];
}

export function pruneSummary(result: PruneResult): string[] {
  const { outcome, changes } = result;
  if (outcome === "queued")
    return [
      ...sizeLines(result),
      `Queued: ${result.mode ? "this takes effect" : "the modules go"} when dpkg has finished.`,
    ];
  if (outcome === "unchanged")
    return [...sizeLines(result), "Nothing to change.", ...storedLines(result), ...emptiedLines(result)];
  const dryRun = outcome === "dry-run" ? ["Dry run: nothing was changed. A prune would have:"] : [];
  const initramfs = (result.unprunedInitramfs ?? []).map(
    ({ path, bytes }) => `${path} (${megabytes(bytes)}) still holds removed modules; --initramfs prunes it too.`,
  );
  return [
    ...sizeLines(result),
    ...dryRun,
    ...changes.map((change) => `  ${change}`),
    ...modeLines(result, outcome === "pruned"),
    ...storedLines(result),
    ...initramfs,
    ...emptiedLines(result),
    ...upgradeLines(result.upgradeRoom),
  ];
}

const MOST_EMPTIED = 12;

function emptiedLines({ emptiedPackages = [] }: PruneResult): string[] {
  const free = emptiedPackages.filter(({ neededBy }) => neededBy.length === 0);
  const held = emptiedPackages.filter(({ neededBy }) => neededBy.length > 0);
  const count = ({ length }: EmptiedPackage[]): string => plural(length, "emptied package");
  const names = (packages: EmptiedPackage[]): string =>
    someOf(
      packages.map(({ name }) => name),
      MOST_EMPTIED,
    );
  const holders = sortedSet(held.flatMap(({ neededBy }) => neededBy));
  const unless = `if ${someOf(holders, 4)} didn't depend on ${held.length > 1 ? "them" : "it"}`;
  return [
    ...(free.length > 0 ? [`The build could leave out ${count(free)}: ${names(free)}.`] : []),
    ...(held.length > 0 ? [`The build could leave out ${count(held)} ${unless}: ${names(held)}.`] : []),
    ...(Math.max(free.length, held.length) > MOST_EMPTIED ? ["  --json lists them all, as emptiedPackages."] : []),
  ];
}

const WAYS: Record<UpgradeRoom["way"], { because: string; instead: string }> = {
  stock: { because: "dpkg unpacks every module first", instead: "" },
  hook: { because: "dpkg unpacks every module before the hook prunes", instead: "with hook enable" },
  filter: { because: "dpkg unpacks only the kept modules", instead: "with hook enable --filter" },
  repack: { because: "that is for a repacked kernel", instead: "from repack" },
};

/** The room by the way that the image is set up for, and then by each way that takes less. */
export function upgradeLines(room: UpgradeRoom | undefined): string[] {
  if (!room) return [];
  const better = (["hook", "filter", "repack"] as const)
    .filter((way) => room[way] < 0.9 * room[room.way])
    .map((way) => `${megabytes(room[way])} ${WAYS[way].instead}`);
  return [
    `A kernel upgrade needs about ${megabytes(room[room.way])} free: ${WAYS[room.way].because}.`,
    ...(better.length > 0 ? [`  It needs ${better.join(", or ")}.`] : []),
  ];
}

export function repackSummary(result: RepackResult): string[] {
  const written = result.packages.map(({ output, isRepacked, stockBytes, bytes }) =>
    isRepacked
      ? `  wrote ${output}: ${megabytes(stockBytes)} -> ${megabytes(bytes)}`
      : `  copied ${output}, which has nothing to remove`,
  );
  return [...sizeLines(result), ...(result.outcome ? ["Dry run: no package was written."] : written)];
}

export function restoreSummary(restored: readonly Restored[]): string[] {
  const lines = restored.flatMap((each) => {
    if ("trees" in each)
      return `restored ${plural(each.trees.length, "device tree")}, ${megabytes(totalBytes(each.trees))}`;
    const { version, modules, lifted } = each;
    const back =
      lifted &&
      `${version}: now keeps ${lifted.length > 0 ? `${plural(lifted.length, "more module")}: ${someOf(lifted)}` : "no more modules than before"}`;
    if (back && modules.length === 0) return back;
    const names = modules.length > 0 ? `: ${someOf(modules.map(({ name }) => name))}` : "";
    return [
      `${version}: restored ${plural(modules.length, "module")}, ${megabytes(totalBytes(modules))}${names}`,
      back ?? [],
    ].flat();
  });
  return [...lines, "A prune keeps what was restored, until one is given --reset."];
}

/** `lifted` are the modules that were there, and that a mode's list had left out. */
export type Restored =
  | { version: string; modules: { name: string; path: string; bytes: number }[]; lifted?: string[] }
  | { trees: { path: string; bytes: number }[] };

/** What `restore --json` prints, but for the warnings. */
export function restoreRecord(restored: readonly Restored[]): object {
  const kernels = restored.flatMap((each) => ("trees" in each ? [] : each));
  return {
    schema: 1,
    kernels: kernels.map(({ version, modules, lifted = [] }) => ({
      version,
      restored: modules.map(({ name, path, bytes }) => ({ name, path, bytes })),
      lifted,
    })),
    deviceTrees: restored.flatMap((each) => ("trees" in each ? each.trees : [])),
  };
}
