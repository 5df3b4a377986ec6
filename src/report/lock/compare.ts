import { byText, plural, sortedSet } from "../../support/text.ts";
import {
  byVersion,
  FILE_KINDS,
  type FileKind,
  type Inventory,
  type Kept,
  type KeptKernel,
  seriesOf,
  type Things,
} from "./kept.ts";

type Cause = ReturnType<Inventory["fateOf"]> | "renamed" | "unknown";

/** One line that a lock gains or loses. docs/scripting.md describes its JSON. */
export interface Change {
  kind: "kernel" | "module" | "built-in" | "prunes" | FileKind;
  name: string;
  /** Set where it holds for only some of the kernels. */
  kernels?: string[];
  /** What asks for an addition, or what became of a removal. */
  reason: string;
  /** Set for the removal of a module. */
  cause?: Cause;
  renamedTo?: string[];
}

export interface Difference {
  added: Change[];
  removed: Change[];
}

const CAUSES: Record<Exclude<Cause, "renamed">, string> = {
  "not-asked": "no longer asked for",
  "not-kept": "no longer asked for, or dropped",
  dropped: "dropped, by --drop or a blacklist",
  missing: "still asked for, but missing from the image",
  "built-in": "now built in",
  gone: "gone from the kernel",
  absent: "no longer has a file",
  unknown: "no longer kept",
};
const KINDS: Change["kind"][] = ["kernel", "module", "built-in", "prunes", ...FILE_KINDS];

/** With `isPartial`, `after` may rightly have only some of the kernels. */
export function compare(before: Kept, after: Kept, isPartial = false): Difference {
  const { pairs, fresh, left } = pairKernels(before.kernels, after.kernels);
  const each = pairs.map(([old, now]) => ({ label: now.label, ...compareKernels(old, now) }));
  const kernelChanges = (kernels: readonly KeptKernel[], reason: string): Change[] =>
    kernels.map(({ label }) => ({ kind: "kernel", name: label, reason }));
  const parts: Difference[] = [
    {
      added: kernelChanges(fresh, "a further kernel"),
      removed: kernelChanges(isPartial ? [] : left, "no longer there"),
    },
    { added: joined(each, "added"), removed: joined(each, "removed") },
    ...FILE_KINDS.map((kind) => compareFiles(kind, before.files[kind], after.files[kind])),
  ];
  const sorted = (side: keyof Difference): Change[] =>
    parts
      .flatMap((part) => part[side])
      .sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || byText(a.name, b.name));
  return { added: sorted("added"), removed: sorted("removed") };
}

const flavourOf = (label: string): string => seriesOf(label).replace(/^[^*]*\*/, "");
const LIKENESSES: ((label: string) => string)[] = [(label) => label, seriesOf, flavourOf];

/** Each kernel of `after` with the one that it is most like. A `fresh` one succeeds none, and those `left` have no successor. */
function pairKernels(
  before: readonly KeptKernel[],
  after: readonly KeptKernel[],
): { pairs: [KeptKernel, KeptKernel][]; fresh: KeptKernel[]; left: KeptKernel[] } {
  const latestFirst = (kernels: readonly KeptKernel[]): KeptKernel[] =>
    kernels.toSorted((a, b) => byVersion(b.label, a.label));
  const [left, fresh] = [new Set(latestFirst(before)), new Set(latestFirst(after))];
  const pairs: [KeptKernel, KeptKernel][] = [];
  const pairBy = (key: (label: string) => string): void => {
    for (const now of fresh) {
      const old = [...left].find(({ label }) => key(label) === key(now.label));
      if (!old) continue;
      pairs.push([old, now]);
      left.delete(old);
      fresh.delete(now);
    }
  };
  LIKENESSES.forEach(pairBy);
  // A version may be made in a way that hides its series.
  if (left.size === fresh.size) pairBy(() => "");
  for (const now of fresh) {
    const alike = LIKENESSES.flatMap((key) => latestFirst(before).filter(({ label }) => key(label) === key(now.label)));
    const nearest = alike[0] ?? before[0];
    if (nearest) pairs.push([nearest, now]);
  }
  return { pairs: pairs.sort(([, a], [, b]) => byText(a.label, b.label)), fresh: [...fresh], left: [...left] };
}

/** The kernels' changes, each once. */
function joined(each: readonly (Difference & { label: string })[], side: keyof Difference): Change[] {
  const changes = new Map<string, { change: Change; kernels: string[] }>();
  for (const { label, [side]: own } of each) {
    for (const change of own) {
      const key = JSON.stringify(change);
      changes.set(key, { change, kernels: [...(changes.get(key)?.kernels ?? []), label] });
    }
  }
  return Array.from(changes.values(), ({ change, kernels }) =>
    kernels.length < each.length ? { ...change, kernels } : change,
  );
}

const without = (things: Things, ...others: Things[]): [string, string][] =>
  [...things].filter(([name]) => !others.some((other) => other.has(name)));

/** A module that moves into the kernel or out of it is one change, and not two. */
function compareKernels(old: KeptKernel, now: KeptKernel): Difference {
  const added = without(now.modules, old.modules).map(([name, reason]): Change => {
    const wasBuiltIn = old.builtIn?.has(name) || old.inventory?.fateOf(name) === "built-in";
    return { kind: "module", name, reason: wasBuiltIn ? `${reason}; it was built in` : reason };
  });
  const removed = without(old.modules, now.modules).map(
    ([name]): Change => ({ kind: "module", name, ...removalOf(name, old, now) }),
  );
  if (!old.builtIn || !now.builtIn) return { added, removed };
  for (const [name, reason] of without(now.builtIn, old.builtIn, old.modules))
    added.push({ kind: "built-in", name, reason });
  for (const [name] of without(old.builtIn, now.builtIn, now.modules)) {
    const removal = removalOf(name, old, now);
    // Code that can no longer be a module may still be there, and no list shows that.
    if (removal.cause === "gone") removal.reason = "gone from the kernel's list of built-in modules";
    // It never had a file, so the lack of one tells nothing.
    if (removal.cause === "absent") Object.assign(removal, because("unknown"));
    removed.push({ kind: "built-in", name, ...(removal.cause === "built-in" ? because("not-asked") : removal) });
  }
  return { added, removed };
}

type Removal = Pick<Change, "reason" | "cause" | "renamedTo">;

const because = (cause: keyof typeof CAUSES): Removal => ({ reason: CAUSES[cause], cause });

function removalOf(name: string, old: KeptKernel, now: KeptKernel): Removal {
  if (now.forFormat?.has(name)) return { reason: "now asked for by the image's format alone", cause: "not-asked" };
  const fate = now.builtIn?.has(name) ? "built-in" : (now.inventory?.fateOf(name) ?? "unknown");
  if (fate !== "gone" && fate !== "absent" && fate !== "unknown") return because(fate);
  const renamedTo = heirsOf(name, old, now);
  if (renamedTo.length === 0) return because(fate);
  const lost = renamedTo.every((heir) => !now.modules.has(heir) && now.inventory?.fateOf(heir) === "not-asked");
  return {
    reason: `renamed to ${renamedTo.join(", ")}${lost ? ", which is not kept" : ""}`,
    cause: "renamed",
    renamedTo,
  };
}

/** The modules that took over its name or its aliases. One that the old kernel had beside it is no heir. */
function heirsOf(name: string, old: KeptKernel, now: KeptKernel): string[] {
  const isNew = (heir: string): boolean =>
    !old.modules.has(heir) &&
    !old.builtIn?.has(heir) &&
    ["gone", "absent"].includes(old.inventory?.fateOf(heir) ?? "gone");
  const declaring = (): string[] =>
    [name, ...(old.inventory?.aliasesOf?.(name) ?? [])].flatMap((alias) => now.inventory?.declaring?.(alias) ?? []);
  return sortedSet((now.answers.get(name) ?? declaring()).filter(isNew));
}

function compareFiles(kind: FileKind, old: Kept["files"][FileKind], now: Kept["files"][FileKind]): Difference {
  if (old === "untold" || now === "untold") return { added: [], removed: [] };
  const pruning = (reason: string): Change[] => [{ kind: "prunes", name: kind, reason }];
  if (!old || !now) {
    return {
      added: now ? pruning(`all of it stayed before, and now only ${plural(now.size, "file")}`) : [],
      removed: old ? pruning("all of it stays now") : [],
    };
  }
  return {
    added: without(now, old).map(([name, reason]) => ({ kind, name, reason })),
    removed: without(old, now).map(([name]) => ({ kind, name, reason: CAUSES.unknown })),
  };
}
