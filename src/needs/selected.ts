import { type Catalog, hasModule } from "../modules/catalog.ts";
import { parseModulesDep } from "../modules/depmod.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import { REPACKED_FILE, readRepacked } from "../modules/repacked.ts";
import { isPattern } from "../modules/resolve.ts";
import type { References } from "../selection/active/references.ts";
import type { Selection } from "../selection/stored.ts";
import { parentOf } from "../support/file-names.ts";
import type { ExplainedNeed } from "./core/need.ts";

/** What a kernel needs because it came after the one that the evidence was given for. */
export function upgradeNeeds(selection: Selection, catalog: Catalog): ExplainedNeed[] {
  return [...formerlyBuiltInNeeds(selection, catalog), ...addOnNeeds(selection, catalog), ...repackedNeeds(catalog)];
}

/** The kernels that evidence was given for before this one came. */
function earlierKernels({ generations }: Selection, { version }: Catalog): Selection["generations"][number] {
  const own = generations.findIndex((kernels) => kernels.some((kernel) => kernel.version === version));
  return (own < 0 ? generations : generations.slice(0, own)).flat();
}

/**
 * Code that another kernel has built in shows in no lsmod of it, yet the device may have booted by it. That goes for
 * every earlier kernel, and for one beside this that an lsmod may have been taken on.
 */
function formerlyBuiltInNeeds(selection: Selection, catalog: Catalog): ExplainedNeed[] {
  const { generations, observations } = selection;
  const own = generations.find((kernels) => kernels.some(({ version }) => version === catalog.version));
  const lsmods = observations.filter(({ kind }) => kind === "lsmod");
  const beside = own?.filter(({ builtin }) => lsmods.some(({ data }) => !data.some((name) => builtin.includes(name))));
  return [...earlierKernels(selection, catalog), ...(beside ?? [])].flatMap(({ version, builtin }) =>
    builtin
      .filter((name) => version !== catalog.version && catalog.modules.has(name))
      .map((what) => ({ what, reason: { kind: "formerly-built-in", from: version } })),
  );
}

/** The modules that DKMS or the like added to an earlier kernel, and not yet to this one, each with what it depends on. */
export function formerAddOns(selection: Selection, catalog: Catalog): Map<string, string[]> {
  const { image, folder } = catalog;
  const isAnyEarlier = earlierKernels(selection, catalog).length > 0;
  // The first kernel may be long gone, so any other will do.
  const others = isAnyEarlier ? image.list(parentOf(folder)).filter((version) => version !== catalog.version) : [];
  const indexed = others.flatMap((version) => [
    ...parseModulesDep(image.read(`${parentOf(folder)}/${version}/modules.dep`)),
  ]);
  return new Map(
    indexed
      .filter(([path]) => !path.startsWith("kernel/") && !hasModule(catalog, moduleName(path)))
      .map(([path, needed]) => [moduleName(path), (needed.match(/\S+/g) ?? []).map(moduleName)]),
  );
}

/** Such a module may be built after the prune, and must then find the kernel's own modules. */
function addOnNeeds(selection: Selection, catalog: Catalog): ExplainedNeed[] {
  return [...formerAddOns(selection, catalog)].flatMap(([from, needed]) =>
    needed.map((what) => ({ what, optional: true, reason: { kind: "add-on", from } })),
  );
}

function repackedNeeds(catalog: Catalog): ExplainedNeed[] {
  const reason = { kind: "repack", from: REPACKED_FILE };
  return readRepacked(catalog.image, catalog).keep.map((what) => ({ what, as: "selector", reason }));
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

/** What users and packages asked for by name. */
export function requestedNeeds(selection: Selection, references: References): ExplainedNeed[] {
  const need = (what: string, kind: string, from: string, isFlag?: boolean): ExplainedNeed => ({
    what,
    reason: { kind, from, isFlag },
    as: "selector",
  });
  // One module by name outranks a glob or a folder of --drop; dropping that very name takes it off this list.
  const kept = selection.keep.map((what) => ({ ...need(what, "keep", what, true), pinned: !isPattern(what) }));
  const active = [...references].flatMap(([name, { isStatic, plain, owners }]) => [
    ...(isStatic ? [need(name, "static", "modules.active")] : []),
    ...(plain > 0 ? [need(name, "reference", "modules.active")] : []),
    ...owners.map((owner) => need(name, "claim", owner)),
  ]);
  return [
    ...[...kept, ...active.map((each) => ({ ...each, pinned: true }))].map((each) => ({
      ...each,
      warnIfMissing: true,
    })),
    ...selection.restored.map((what) => ({ ...need(what, "restore", "kmodtrim restore"), pinned: !isPattern(what) })),
  ];
}
