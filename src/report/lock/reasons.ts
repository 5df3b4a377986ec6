import type { Reason } from "../../needs/index.ts";
import { baseName } from "../../support/file-names.ts";
import { remembered } from "../../support/remembered.ts";
import type { PrintedReason } from "../../support/results.ts";
import { byText, sortedSet } from "../../support/text.ts";
import { describeReason } from "../reasons.ts";

export interface Asked {
  name: string;
  reasons: readonly Reason[];
}

/** `lasting` leaves out all that may change while the decision doesn't. `full` is for one reading. */
export type Wording = "lasting" | "full";

/** The kinds that explain best come first. The image's own files and other modules follow. */
const FIRST = ["lsmod", "profile", "dtb", "keep", "static", "reference", "claim", "preset", "restore", "modules-load"];
const RELATIONS = ["dependency", "softdep", "weakdep"];
/** These come with a kernel's history, and so explain only what nothing else does. */
const LAST = ["formerly-built-in", "add-on", "repack"];
/** What the image's own format asks for. It differs between the formats of one image, so it explains nothing. */
const FORMAT = "filesystem";
const MACHINES = ["lsmod", "profile", "dtb"];

/** The sources of these name a version, or a disk. */
const LASTING: Record<string, string> = {
  "formerly-built-in": "built into another kernel",
  root: "on the way to the root",
  "root-fallback": "a fall-back for the way to the root",
};

export interface Chosen {
  /** By module. One that only the image's format leads to has none. */
  reasons: Map<string, string>;
  answers: Map<string, string[]>;
}

/** One reason for each module, on a shortest chain from the evidence, whatever the order of the reasons. */
export function chooseReasons(modules: readonly Asked[], wording: Wording): Chosen {
  const machines = machinesOf(modules.flatMap(({ reasons }) => reasons));
  const chosen: Chosen = { reasons: new Map(), answers: new Map() };
  const choose = ({ name, reasons }: Asked, usable: readonly Reason[]): void => {
    const own = machinesOf(reasons);
    const describe = (reason: Reason): string => {
      if (wording === "full") return describeReason(reason);
      // What every machine asks for names none, so that one more machine changes few lines.
      const isCommon = own.has(reason.kind) && own.get(reason.kind)?.size === machines.get(reason.kind)?.size;
      return isCommon ? reason.kind : lastingText(reason);
    };
    const [best] = usable
      .map((reason) => ({ rank: rankOf(reason), text: describe(reason) }))
      .sort((a, b) => a.rank - b.rank || byText(a.text, b.text));
    const formers = sortedSet(reasons.flatMap(formerNameOf));
    for (const former of formers) remembered(chosen.answers, former, () => []).push(name);
    chosen.reasons.set(
      name,
      `${best?.text}${formers.length > 0 && wording === "lasting" ? ` (as ${formers.join(", ")})` : ""}`,
    );
  };

  for (const passedOver of [[FORMAT, ...LAST], [FORMAT]]) {
    for (let isGrowing = true; isGrowing; ) {
      const isUsable = ({ kind, parent }: Reason): boolean =>
        !passedOver.includes(kind) && (parent === undefined || chosen.reasons.has(parent));
      const next = modules
        .filter(({ name }) => !chosen.reasons.has(name))
        .map((module) => ({ module, usable: module.reasons.filter(isUsable) }))
        .filter(({ usable }) => usable.length > 0);
      for (const { module, usable } of next) choose(module, usable);
      isGrowing = next.length > 0;
    }
  }
  return chosen;
}

/** By kind, the files of the machines that these reasons name. */
function machinesOf(reasons: readonly Reason[]): Map<string, Set<string>> {
  const machines = new Map<string, Set<string>>();
  for (const { kind, from } of reasons)
    if (MACHINES.includes(kind)) remembered(machines, kind, () => new Set()).add(from);
  return machines;
}

function rankOf({ kind, isGuess }: Reason): number {
  const rank = [...FIRST, ...RELATIONS].indexOf(kind);
  return rank >= 0 ? rank : FIRST.length + RELATIONS.length + (isGuess ? 1 : 0);
}

/** An lsmod has only the names of modules, so one that another module answers was renamed. */
function formerNameOf({ kind, formerName, request }: Reason): string[] {
  const name = formerName ?? (kind === "lsmod" ? request : undefined);
  return name === undefined ? [] : [name];
}

function lastingText({ kind, from, isFlag, parent }: Reason): string {
  if (kind === "rule" && parent !== undefined) return `used at run time by ${parent}`;
  // `--keep` takes a module's file by any path.
  const source = isFlag && /^[./]/.test(from) && !from.endsWith("/") ? baseName(from) : from;
  return LASTING[kind] ?? describeReason({ kind, isFlag, parent, from: source.replace(/(?<=\.ko)\.(gz|xz|zst)$/, "") });
}

/** The reason for a firmware file or a device tree. */
export function fileReason(reason: PrintedReason | undefined): string {
  if (!reason) return "";
  const from = reason.from.replace(/:\d+$/, "");
  return from.startsWith("--") ? from.replace(/\.(xz|zst)$/, "") : `${reason.kind}: ${from}`;
}
