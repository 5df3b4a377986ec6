import { type Catalog, isBuiltIn } from "../modules/catalog.ts";
import { moduleName } from "../modules/names.ts";
import { selectorMatcher } from "../modules/resolve.ts";
import type { Closure } from "../plan/closure.ts";
import type { Inventory } from "../report/lock/kept.ts";
import type { Selection } from "../selection/stored.ts";

/** It reads the image, which must still be open. `plan` is absent for a kernel that stays whole. */
export function inventoryOf(catalog: Catalog, plan?: { closure: Closure; selection: Selection }): Inventory {
  const tables = [catalog.aliases, catalog.builtinAliases];
  const answers = new Map(Object.entries(plan?.selection.answers ?? {}));
  const unmet = new Set(plan?.closure.unmet.flatMap(({ what }) => [moduleName(what), ...(answers.get(what) ?? [])]));
  return {
    fateOf: (name) => {
      if (isBuiltIn(catalog, name)) return "built-in";
      if (plan?.closure.vetoed.has(name)) return "dropped";
      if (catalog.modules.has(name)) return "not-asked";
      if (!catalog.shipped.has(name)) return catalog.shipped.size > 0 ? "gone" : "absent";
      if (!plan) return "absent";
      if (!unmet.has(name)) return "not-asked";
      const isDropped = plan.selection.drop.some((drop) =>
        selectorMatcher(drop)(name, catalog.shipped.get(name) ?? ""),
      );
      return isDropped ? "dropped" : "missing";
    },
    aliasesOf: (name) =>
      tables.flatMap((table) => table.all().flatMap(({ pattern, module }) => (module === name ? pattern : []))),
    declaring: (alias) => tables.flatMap((table) => table.declaring(alias)),
  };
}
