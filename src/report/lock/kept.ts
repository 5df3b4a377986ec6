import { seriesGlob } from "../../debian/series.ts";
import { baseName } from "../../support/file-names.ts";
import type { PrintedReason } from "../../support/results.ts";
import { byText, sortedSet } from "../../support/text.ts";
import { type Asked, chooseReasons, fileReason, type Wording } from "./reasons.ts";

/** Names, each with one reason. */
export type Things = ReadonlyMap<string, string>;

/** The files that may be pruned besides modules, by their word in a lock. */
export const FILE_KINDS = ["device-tree", "firmware"] as const;
export type FileKind = (typeof FILE_KINDS)[number];

/** What a decision keeps, as a lock has it. Whatever is compared is first brought into this form. */
export interface Kept {
  kernels: KeptKernel[];
  /** A kind is absent where it isn't pruned, and `untold` where the source doesn't say. */
  files: Partial<Record<FileKind, Things | "untold">>;
}

export interface KeptKernel {
  /** Its series and flavour, such as `6.1.*-amd64`, or its version where that doesn't tell it from another. */
  label: string;
  modules: Things;
  /** Those that were asked for. Absent where the source doesn't say. */
  builtIn?: Things;
  /** By a name that was asked for, the modules that answered under another. */
  answers: ReadonlyMap<string, string[]>;
  /** The modules that stay only for the image's own format, which are not among `modules`. */
  forFormat?: ReadonlySet<string>;
  inventory?: Inventory;
}

/** What a source knows of a kernel beyond what stays. */
export interface Inventory {
  /** What became of a module that doesn't stay. `absent` is any of built in, gone, and pruned earlier. */
  fateOf(name: string): "not-asked" | "not-kept" | "dropped" | "missing" | "built-in" | "gone" | "absent";
  aliasesOf?(name: string): readonly string[];
  declaring?(alias: string): readonly string[];
}

/** As much of a plan as tells what stays. */
export interface Decided {
  kernels: readonly { version: string; keep: readonly Asked[]; builtIn?: readonly Asked[] }[];
  firmware?: KeptFiles;
  deviceTrees?: KeptFiles;
}

interface KeptFiles {
  keep: readonly { path: string; reasons: readonly PrintedReason[] }[];
}

const ANY_VERSION = "VERSION";

/** `inventories` are in the order of the kernels. */
export function keptOf(decided: Decided, wording: Wording, inventories: readonly Inventory[] = []): Kept {
  // One version may be the start of another.
  const versions = decided.kernels.map(({ version }) => version).sort((a, b) => b.length - a.length);
  const timeless = (text: string): string => versions.reduce((so, one) => so.replaceAll(one, ANY_VERSION), text);
  const worded = wording === "lasting" ? timeless : (text: string): string => text;

  const kernels = decided.kernels.map(({ version, keep, builtIn }, index): KeptKernel => {
    const { reasons, answers } = chooseReasons([...keep, ...(builtIn ?? [])], wording);
    const things = (modules: readonly Asked[]): Things =>
      new Map(modules.flatMap(({ name }) => (reasons.has(name) ? [[name, worded(reasons.get(name) ?? "")]] : [])));
    return {
      label: version,
      modules: things(keep),
      builtIn: builtIn && things(builtIn),
      answers,
      forFormat: new Set(keep.map(({ name }) => name).filter((name) => !reasons.has(name))),
      inventory: inventories[index],
    };
  });
  const files = (plan: KeptFiles | undefined, nameOf: (path: string) => string): Things | undefined =>
    plan &&
    new Map(
      plan.keep
        .map(({ path, reasons }): [string, string] => [nameOf(path), worded(fileReason(reasons[0]))])
        // Of several copies, the last to be set counts.
        .sort(([, a], [, b]) => byText(b, a)),
    );
  const firmwareName = (path: string): string =>
    path
      .replace(/\.(xz|zst)$/, "")
      .replace(/[^/]+(?=\/)/g, (folder) => (versions.includes(folder) ? ANY_VERSION : folder));
  return {
    kernels: bySeries(kernels),
    files: {
      firmware: files(decided.firmware, firmwareName),
      // A prune goes by a tree's name too, and how many copies there are depends on what installed them.
      "device-tree": files(decided.deviceTrees, (path) => timeless(baseName(path))),
    },
  };
}

/** What a kernel has in common with its security updates. */
export function seriesOf(version: string): string {
  return seriesGlob(version)?.replace(/\[.*?\]/g, "") ?? version;
}

/** A kernel and its update lie side by side for a while. They count as one if they keep the same. */
function bySeries(kernels: readonly KeptKernel[]): KeptKernel[] {
  const namesOf = ({ modules, builtIn }: KeptKernel): string =>
    JSON.stringify([sortedSet(modules.keys()), sortedSet(builtIn?.keys() ?? [])]);
  const sorted = kernels.toSorted((a, b) => byVersion(a.label, b.label));
  return sortedSet(sorted.map(({ label }) => seriesOf(label))).flatMap((series) => {
    const own = sorted.filter(({ label }) => seriesOf(label) === series);
    return new Set(own.map(namesOf)).size === 1 ? [{ ...(own.at(-1) as KeptKernel), label: series }] : own;
  });
}

export function byVersion(a: string, b: string): number {
  const padded = (version: string): string => version.replace(/\d+/g, (digits) => digits.padStart(12, "0"));
  return byText(padded(a), padded(b));
}
