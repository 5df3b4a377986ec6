import { type Catalog, hasModule, isBuiltIn, wasPruned } from "../modules/catalog.ts";
import type { ModuleFile } from "../modules/kernels.ts";
import { resolveSelector, selectorMatcher } from "../modules/resolve.ts";
import { sortedSet } from "../support/text.ts";
import { describeAbsence, excludingLines, liftCommand, restoreAdvice } from "./absence.ts";
import { blockedModules } from "./blocked.ts";
import { unknownSelector } from "./checks.ts";
import { lostFeatures } from "./features.ts";
import type { KernelOutcome } from "./kernel.ts";
import type { AskedModule, Extras, KernelResult, PlannedFile } from "./result.ts";

/** Each kernel's plan as plain data. */
export function flatten(kernels: readonly KernelOutcome[], extras: Extras): KernelResult[] {
  const catalogs = kernels.map(({ catalog }) => catalog);
  const asked = extras.asked === undefined ? [] : namesMeantBy(extras.asked, catalogs);
  return kernels.map((outcome) => {
    const { catalog, closure, infers, kept, removed, machines } = outcome;
    const fileOf = ({ name, path, bytes, isShadowed }: ModuleFile): PlannedFile => {
      const hiddenBy = isShadowed && catalog.modules.get(name)?.path;
      return hiddenBy ? { name, path, bytes, hiddenBy } : { name, path, bytes };
    };
    const builtIn = [...closure.needed].filter(([name]) => isBuiltIn(catalog, name));
    const blocked = blockedModules(catalog, closure);
    return {
      version: catalog.version,
      infers,
      keep: plain(kept.map((file) => ({ ...fileOf(file), reasons: closure.needed.get(file.name) ?? [] }))),
      remove: removed.map((file) => {
        const veto = closure.vetoed.get(file.name);
        return veto ? plain({ ...fileOf(file), veto }) : fileOf(file);
      }),
      builtIn: plain(builtIn.map(([name, reasons]) => ({ name, reasons }))),
      lost: extras.lost ? lostFeatures(outcome) : [],
      ...(machines && { machines }),
      unblock: [...blocked].filter((name) => closure.needed.has(name)).sort(),
      asked: asked.map((name) => plain(askedModule(catalog, name, blocked.has(name)))),
    };
  });
}

/** A copy without the keys that are undefined, which readers leave in their reasons. */
function plain<T>(value: T): T {
  return JSON.parse(JSON.stringify(value));
}

/** The modules that a selector means in any of the kernels, pruned since or not. */
function namesMeantBy(selector: string, catalogs: readonly Catalog[]): string[] {
  const matches = selectorMatcher(selector);
  const names = catalogs.flatMap((catalog) => {
    const { named, aliased } = resolveSelector(catalog, selector);
    const shipped = [...catalog.shipped].filter(([name, path]) => matches(name, path)).map(([name]) => name);
    return [...named, ...aliased, ...shipped];
  });
  if (names.length === 0) throw unknownSelector(selector, selector, catalogs);
  return sortedSet(names);
}

function askedModule(catalog: Catalog, name: string, isBlocked: boolean): AskedModule {
  if (wasPruned(catalog, name)) {
    const exclusion = excludingLines(catalog)(name) && describeAbsence(catalog, [name]);
    return { name, is: "missing", exclusion, advice: restoreAdvice(catalog, [name]) };
  }
  if (!hasModule(catalog, name)) return { name, is: "unknown" };
  if (isBuiltIn(catalog, name)) return { name, is: "built-in" };
  const dependents = [...catalog.modules.keys()].filter((other) => catalog.dependencies(other).includes(name));
  return { name, is: "file", dependents, lift: isBlocked ? liftCommand(catalog.image, [name]) : undefined };
}
