import { type Catalog, hasModule } from "../modules/catalog.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import type { Selection } from "../selection/stored.ts";
import type { Need } from "./need.ts";

/** Code that an earlier kernel had built in shows in no lsmod, yet the device may have booted by it. */
export function formerlyBuiltInNeeds(selection: Selection, catalog: Catalog): Need[] {
  const own = selection.generations.findIndex((kernels) => kernels.some(({ version }) => version === catalog.version));
  return (own < 0 ? selection.generations : selection.generations.slice(0, own))
    .flat()
    .flatMap(({ version, builtin }) =>
      builtin
        .filter((name) => catalog.modules.has(name))
        .map((what) => ({ what, reason: { kind: "formerly-built-in", from: version } })),
    );
}

/** A name that this kernel lacks passes to the modules that now declare the aliases that it had. */
export function followRenames(needs: readonly Need[], selection: Selection, catalog: Catalog): Need[] {
  return needs.flatMap((need) => {
    const name = namesOneModule(need.what) ? moduleName(need.what) : "";
    if (!Object.hasOwn(selection.aliases, name) || hasModule(catalog, name) || catalog.shipped.has(name)) return [need];
    const heirs = new Set(
      selection.aliases[name]?.flatMap((alias) => [
        ...catalog.aliases.declaring(alias),
        ...catalog.builtinAliases.declaring(alias),
      ]),
    );
    const reason = { kind: need.reason.kind, from: `${need.reason.from} (as ${name})` };
    return heirs.size === 0 ? [need] : Array.from(heirs, (what) => ({ ...need, what, reason }));
  });
}
