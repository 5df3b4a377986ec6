import { type Catalog, hasModule } from "../modules/catalog.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import type { Selection } from "../selection/stored.ts";
import type { ExplainedNeed } from "./need.ts";

/**
 * Code that another kernel has built in shows in no lsmod of it, yet the device may have booted by it. That goes for
 * every earlier kernel, and for one beside this that an lsmod may have been taken on.
 */
export function formerlyBuiltInNeeds({ generations, observations }: Selection, catalog: Catalog): ExplainedNeed[] {
  const own = generations.findIndex((kernels) => kernels.some(({ version }) => version === catalog.version));
  const lsmods = observations.filter(({ kind }) => kind === "lsmod");
  const beside = generations[own]?.filter(({ builtin }) =>
    lsmods.some(({ data }) => !data.some((name) => builtin.includes(name))),
  );
  const earlier = (own < 0 ? generations : generations.slice(0, own)).flat();
  return [...earlier, ...(beside ?? [])].flatMap(({ version, builtin }) =>
    builtin
      .filter((name) => version !== catalog.version && catalog.modules.has(name))
      .map((what) => ({ what, reason: { kind: "formerly-built-in", from: version } })),
  );
}

/** A name that this kernel lacks passes to the modules that now declare the aliases that it had. */
export function followRenames(
  needs: readonly ExplainedNeed[],
  selection: Selection,
  catalog: Catalog,
): ExplainedNeed[] {
  return needs.flatMap((need) => {
    const name = namesOneModule(need.what) ? moduleName(need.what) : "";
    if (!Object.hasOwn(selection.aliases, name) || hasModule(catalog, name) || catalog.shipped.has(name)) return [need];
    const heirs = new Set(
      selection.aliases[name]?.flatMap((alias) => [
        ...catalog.aliases.declaring(alias),
        ...catalog.builtinAliases.declaring(alias),
      ]),
    );
    const reason = { ...need.reason, formerName: name };
    return heirs.size === 0 ? [need] : Array.from(heirs, (what) => ({ ...need, what, reason }));
  });
}
