import { type Catalog, wasPruned } from "../modules/catalog.ts";
import type { ModuleFile } from "../modules/kernels.ts";
import type { Modinfo } from "../modules/modinfo.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import type { Need } from "../needs/need.ts";
import { byText, someOf } from "../support/text.ts";
import type { KernelPlan } from "../types.ts";
import type { Cause, Closure } from "./closure.ts";

/** One kernel's plan, with all that it was made from. */
export interface KernelOutcome {
  catalog: Catalog;
  closure: Closure;
  /** The .modinfo of every kept module. */
  infos: ReadonlyMap<string, Modinfo>;
  kept: ModuleFile[];
  removed: ModuleFile[];
}

export function outcomeOf(catalog: Catalog, closure: Closure, infos: ReadonlyMap<string, Modinfo>): KernelOutcome {
  const byPath = (a: ModuleFile, b: ModuleFile): number => byText(a.path, b.path);
  const modules = [...catalog.modules.values()];
  return {
    catalog,
    closure,
    infos,
    kept: modules.filter(({ name }) => closure.needed.has(name)).sort(byPath),
    removed: [...modules.filter(({ name }) => !closure.needed.has(name)), ...catalog.shadowed].sort(byPath),
  };
}

export function publicPlan({ catalog, closure, kept, removed }: KernelOutcome): KernelPlan {
  return {
    version: catalog.version,
    keep: kept.map(({ name, path, bytes }) => ({
      name,
      path,
      bytes,
      reasons: (closure.needed.get(name) ?? []).map(({ kind, from }) => ({ kind, from })),
    })),
    remove: removed.map(({ name, path, bytes }) => ({ name, path, bytes })),
  };
}

/** The steps from the evidence to a needed module. */
export function chainTo(closure: Closure, name: string): { name: string; cause: Cause }[] {
  const steps: { name: string; cause: Cause }[] = [];
  for (let next: string | undefined = name; next !== undefined; next = steps[0]?.cause.parent) {
    const cause: Cause | undefined = closure.needed.get(next)?.[0];
    if (!cause) break;
    steps.unshift({ name: next, cause });
  }
  return steps;
}

export function restoreAdvice(names: readonly string[]): string {
  return `bring ${names.length > 1 ? "them" : "it"} back with: kmodtrim restore IMAGE ${names.join(" ")} --from KERNEL.deb`;
}

/** Where the result is not what the user asked for. */
export function warningsOf({ catalog, closure }: KernelOutcome, expectsAll: boolean): string[] {
  const unmet = closure.unmet.filter(({ what }) => expectsAll || !wasPruned(catalog, moduleName(what)));
  return [...unmetWarnings(catalog, unmet), ...heldWarnings(catalog, closure), ...vetoWarnings(closure)];
}

function unmetWarnings(catalog: Catalog, unmet: readonly Need[]): string[] {
  const bySource = new Map<string, Set<string>>();
  for (const { what, reason, warnIfMissing } of unmet) {
    const source = reason.kind === "claim" ? `the claim of ${reason.from}` : reason.from;
    if (warnIfMissing) bySource.set(source, (bySource.get(source) ?? new Set<string>()).add(what));
  }
  return [...bySource].flatMap(([source, whats]) => {
    const pruned = [...whats].filter((what) => namesOneModule(what) && wasPruned(catalog, moduleName(what)));
    const unknown = [...whats].filter((what) => !pruned.includes(what));
    return [
      ...(unknown.length > 0 ? [`${source}: kernel ${catalog.version} has no module ${someOf(unknown, 20)}`] : []),
      ...(pruned.length > 0
        ? [
            `${source}: an earlier prune removed ${someOf(pruned)} from kernel ${catalog.version}; ${restoreAdvice(pruned)}`,
          ]
        : []),
    ];
  });
}

function heldWarnings(catalog: Catalog, { dropped, needed }: Closure): string[] {
  return [...dropped].flatMap(([name, selector]) => {
    const causes = needed.get(name);
    if (!causes || !catalog.modules.has(name)) return [];
    return [`--drop ${selector}: ${name} stays, held by ${someOf(causes.map(describeHolder))}`];
  });
}

function describeHolder({ kind, from }: Cause): string {
  if (kind === "static") return `a static entry in ${from}`;
  if (kind === "claim") return `the claim of ${from}`;
  return kind === "reference" ? `a reference in ${from}` : from;
}

/** Dropping what an lsmod or a glob took in is what `--drop` is for, so only the less obvious losses are told. */
function vetoWarnings({ vetoed, needed }: Closure): string[] {
  return [...vetoed]
    .filter(
      ([name, { cause, by }]) =>
        !needed.has(name) && (by.startsWith("--drop") ? isUnforeseen(cause) : cause.kind === "keep"),
    )
    .map(
      ([name, { cause, by }]) => `${name} goes because of ${by}, although ${cause.from} asks for it (${cause.kind})`,
    );
}

function isUnforeseen({ kind, from }: Cause): boolean {
  return kind === "softdep" || kind === "weakdep" || (kind !== "lsmod" && from.startsWith("/"));
}
