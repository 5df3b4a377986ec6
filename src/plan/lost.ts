import { AliasTable } from "../modules/aliases.ts";
import { type Catalog, hasModule, isBuiltIn, renamedFrom } from "../modules/catalog.ts";
import { parseModulesDep } from "../modules/depmod.ts";
import { moduleName, namesOneModule, normalAlias } from "../modules/names.ts";
import { readRepacked } from "../modules/repacked.ts";
import { isPattern, selectorMatcher } from "../modules/resolve.ts";
import type { Need } from "../needs/index.ts";
import type { Selection } from "../selection/stored.ts";
import { readAsset } from "../support/assets.ts";
import { lazy } from "../support/remembered.ts";
import { meaningfulLines, sortedSet } from "../support/text.ts";

/** How modules tend to be named after their aliases, for a kernel whose modules the hints don't have. */
const CONVENTIONS: [alias: RegExp, ...names: string[]][] = [
  [/^(?:fs_|rtnl_link_|netdev_|devname:)(\w+)$/, "$1"],
  [/^crypto_(\w+)$/, "$1", "$1_generic"],
  [/^nft_expr_(\w+)$/, "nft_$1"],
  [/^ip6?t_(\w+)$/, "xt_$1"],
];

/**
 * The modules that a kernel had and the image no longer has. modules.order still has their names, but their aliases
 * went with them, so those are pieced together from what is left.
 */
export class LostModules {
  private dropped: Set<string> | undefined;
  /** What the image itself says: an index that was not rebuilt, and what a prune noted. */
  private readonly recorded: AliasTable;
  private readonly hinted = new AliasTable(() => [...readAliasHints().values()].join(""));

  constructor(
    private readonly catalog: Catalog,
    private readonly selection: Selection,
  ) {
    const { image } = catalog;
    this.recorded = new AliasTable(() => {
      const noted = Object.entries(selection.aliases).map(([name, aliases]) => aliasLines(name, aliases));
      return noted.join("") + (catalog.wasStale ? (image.read(`${catalog.folder}/modules.alias`) ?? "") : "");
    });
  }

  /** By name, each with its path. Most plans never ask. */
  private readonly paths = lazy(() => {
    const { catalog } = this;
    const indexed = [...parseModulesDep(catalog.image.read(`${catalog.folder}/modules.dep`)).keys()];
    const known = [...indexed.map((path) => [moduleName(path), path] as const), ...catalog.shipped];
    return new Map(known.filter(([name]) => !hasModule(catalog, name) && renamedFrom(catalog, name).length === 0));
  });

  get isEmpty(): boolean {
    return this.paths().size === 0;
  }

  /** Whether the user's own `--drop`, in a prune or a repack, takes in a lost module. */
  isDropped(name: string): boolean {
    this.dropped ??= new Set([
      ...this.selection.drop.flatMap((what) => Object.values(this.answering({ what, as: "selector" }, false)).flat()),
      ...readRepacked(this.catalog.image, this.catalog).drop,
    ]);
    return this.dropped.has(name);
  }

  /** The lost modules that would stay for a need if they were here. */
  missedBy(need: Need, isAnswered: boolean, usesBlacklist = true): string[] {
    const { named, aliased } = this.answering(need, isAnswered);
    const isBlacklisted = (name: string): boolean => usesBlacklist && this.catalog.config.blacklist.has(name);
    return [
      ...named.filter((name) => need.pinned || !this.isDropped(name)),
      ...aliased.filter((name) => !this.isDropped(name) && !isBlacklisted(name)),
    ];
  }

  /** The lost modules that would have answered. With `isAnswered`, others do, and no guess is made. */
  answering({ what, as }: Need, isAnswered: boolean): { named: string[]; aliased: string[] } {
    const lost = (names: string[]): string[] => sortedSet(names.filter((name) => this.paths().has(name)));
    const isSelector = as === "selector" && (isPattern(what) || namesOneModule(what));
    const matches = isSelector && isPattern(what) ? selectorMatcher(what) : undefined;
    const key = normalAlias(what);
    const named = lost(
      matches
        ? [...this.paths()].filter((entry) => matches(...entry)).map(([name]) => name)
        : [isSelector ? moduleName(what) : key],
    );
    if (named.length > 0) return { named, aliased: [] };

    const isFamily = as === "family" || (isSelector && isPattern(what));
    const targets = this.catalog.config.linesFor("alias", key).flatMap((line) => line.targets.map(normalAlias));
    const requests = targets.length > 0 ? targets : [key];
    const from = (table: AliasTable): string[] =>
      isFamily ? table.family(what) : requests.flatMap((request) => table.providers(request));
    const noted = Object.hasOwn(this.selection.answers, what) ? this.selection.answers[what] : undefined;
    // A prune saw the whole kernel, and nothing answered: what other kernels declare doesn't hold for this one.
    if (noted?.length === 0) return { named, aliased: [] };
    const former = this.formerProviders(key);
    const isCurrent = (name: string): boolean => !former.includes(name);
    const certain = [...targets, ...[...from(this.recorded), ...(noted ?? [])].filter(isCurrent)];
    if (isAnswered || lost(certain).length > 0) return { named, aliased: lost(certain) };

    const hinted = from(this.hinted).filter(isCurrent);
    const guesses = hinted.length > 0 ? hinted : requests.flatMap(conventionalNames);
    // Built-in code answers too, and an old kernel lists no aliases for it.
    const isInKernel = guesses.some((name) => isBuiltIn(this.catalog, name));
    return { named, aliased: isInKernel ? [] : lost(guesses) };
  }

  /** An algorithm whose generic module this kernel was not built with has moved, and its accelerators lost the alias. */
  private formerProviders(alias: string): string[] {
    const providers = alias.startsWith("crypto_") ? this.hinted.providers(alias) : [];
    const isGone = (name: string): boolean => !hasModule(this.catalog, name) && !this.paths().has(name);
    const generic = providers.filter((name) => name.endsWith("_generic"));
    return generic.length > 0 && generic.every(isGone) ? providers : [];
  }
}

/** By module, the lines that modules.alias has for it in Debian's kernels, less those of devices. */
export function readAliasHints(): Map<string, string> {
  const rows = meaningfulLines(readAsset("templates/alias-hints.txt")).map(({ text }) => text.split(" "));
  return new Map(rows.map(([name = "", ...aliases]) => [name, aliasLines(name, aliases)]));
}

function aliasLines(name: string, aliases: readonly string[]): string {
  return aliases.map((alias) => `alias ${alias} ${name}\n`).join("");
}

function conventionalNames(request: string): string[] {
  return CONVENTIONS.flatMap(([alias, ...names]) =>
    alias.test(request) ? names.map((name) => request.replace(alias, name)) : [],
  );
}
