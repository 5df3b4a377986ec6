import * as z from "zod/mini";
import type { Image } from "../image/image.ts";
import { WATCH_STATE } from "../modules/config-files.ts";
import type { Kernel } from "../modules/kernels.ts";
import { hexDigest } from "../support/digest.ts";
import { LIMITS } from "../support/limits.ts";
import { checked } from "../support/schema.ts";
import { byText, meaningfulLines, sortedSet } from "../support/text.ts";

/** Our scripts on the device, and the data that they read. */
export const TOOLS_FOLDER = "/usr/lib/kmodtrim";
/** Not in /var, which may be mounted only after udev has started. templates/device/kept.sh reads it and adds to it. */
export const KEPT_FILE = `${TOOLS_FOLDER}/kept`;
/** The lines that modules.alias has for those modules, by which to know one that a later kernel renames. */
export const KEPT_ALIASES = `${TOOLS_FOLDER}/kept-aliases.gz`;
export const MISSED = "/var/lib/kmodtrim/missed";

const Mode = z.enum(["block", "rehearse"]);

/** What the device goes by in a mode that deletes nothing. */
export interface KeptList {
  mode: z.infer<typeof Mode>;
  /** By kernel version, the modules that stay, built in or not. */
  keep: Map<string, string[]>;
  /** By kernel version, the `kernelSum` for which those are all that it needs. */
  settled: Map<string, string>;
  /** What to ask a later kernel for, in the words of closure.sh. */
  asks: string[];
  /** The kernels under which nothing is blocked or logged. */
  spared: string[];
  /** Whether the user enabled the watch, which then outlasts the mode. */
  hasOwnWatch: boolean;
  /** The folders that were made for the mode's files. */
  made: string[];
}

export function readKeptList(image: Image): KeptList | undefined {
  const text = image.readText(KEPT_FILE);
  if (text === undefined) return undefined;
  const lines = meaningfulLines(text).map(({ text }) => text.split(/\s+/));
  const after = (word: string): string[][] => lines.flatMap(([first, ...rest]) => (first === word ? [rest] : []));
  const hint = "delete it, and run kmodtrim prune";
  return {
    mode: checked(Mode, after("mode")[0]?.[0], { name: image.describe(KEPT_FILE), code: "damaged-record", hint }),
    keep: new Map(after("keep").map(([version = "", ...names]) => [version, names])),
    settled: new Map(after("settled").map(([version = "", sum = ""]) => [version, sum])),
    asks: after("ask").flat(),
    spared: after("spare").flat(),
    hasOwnWatch: after("watch").length > 0,
    made: after("made").flat(),
  };
}

export function writeKeptList(image: Image, list: KeptList): void {
  const lines = [
    "# The modules that may load, format 1. kmodtrim writes this anew at each prune; to add one, run kmodtrim-restore.",
    ...Array.from(list.keep, ([version, names]) => `keep ${version} ${sortedSet(names).join(" ")}`).sort(byText),
    ...Array.from(list.settled, ([version, sum]) => `settled ${version} ${sum}`).sort(byText),
    ...sortedSet(list.asks).map((word) => `ask ${word}`),
    ...sortedSet(list.spared).map((version) => `spare ${version}`),
    ...sortedSet(list.made).map((folder) => `made ${folder}`),
    ...(list.hasOwnWatch ? ["watch"] : []),
    // It comes last, so that a list which is cut short blocks nothing.
    `mode ${list.mode}`,
  ];
  image.write(KEPT_FILE, `${lines.join("\n")}\n`, 0o644);
}

/** Of all that says which modules load with which. `settled_line` in kept.sh takes the same sum. */
export function kernelSum(image: Image, { folder }: Kernel): string {
  const configuration = ["/etc/modprobe.d", "/lib/modprobe.d"].flatMap((top) =>
    sortedSet(image.list(top).filter((name) => /^[^.].*\.conf$/.test(name))).map((name) => `${top}/${name}`),
  );
  return hexDigest("md5", ...[`${folder}/modules.dep`, ...configuration].map((path) => image.read(path) ?? ""));
}

/** The modules that the watch has logged on this very system. */
export function readMissed(image: Image): string[] {
  return sortedSet([MISSED, `${WATCH_STATE}/missed`].flatMap((path) => image.readText(path)?.match(/[\w-]+/g) ?? []));
}

/** Empty where the file is damaged: the device then finds no heirs either, and a prune writes it anew. */
export function readKeptAliases(image: Image): string {
  const bytes = image.read(KEPT_ALIASES);
  try {
    // Loading node:zlib at the top would slow every plan.
    const { gunzipSync } = process.getBuiltinModule("node:zlib");
    return gunzipSync(bytes ?? "", { maxOutputLength: LIMITS.databaseBytes }).toString();
  } catch {
    return "";
  }
}
