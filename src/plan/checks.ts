import type { Image } from "../image/image.ts";
import { type Catalog, hasModule, wasPruned } from "../modules/catalog.ts";
import { normalAlias } from "../modules/names.ts";
import { isPattern, resolveSelector, selectorMatcher } from "../modules/resolve.ts";
import type { References } from "../selection/active/references.ts";
import { canonicalSelector, hasEvidence, without } from "../selection/merge.ts";
import type { SelectionOptions } from "../selection/settings.ts";
import type { Selection } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import { didYouMean } from "../support/near.ts";
import { someOf } from "../support/text.ts";
import { describeAbsence, restoreAdvice } from "./absence.ts";
import type { KernelOutcome } from "./kernel.ts";

/** With nothing to say what the hardware needs, a prune would remove the drivers that the device boots by. */
export function requireEvidence(
  image: Image,
  selection: Selection,
  references: References,
  trustsCounts: boolean,
): void {
  const isListed = [...references].some(([name, { isStatic }]) => name !== "emlog" && (isStatic || trustsCounts));
  if (hasEvidence(selection) || isListed) return;
  throw new Refusal(
    "no-evidence",
    `nothing says what the hardware of ${image.name} needs`,
    "give --lsmod, --profile, --dtb, --preset or --keep, or mark modules with kmodtrim add --static",
  );
}

/** Refuses a new `keep` or `drop` that means nothing to any of the kernels. A stored one was checked when it was new. */
export function checkSelectors(
  { keep = [], drop = [] }: SelectionOptions,
  stored: Selection,
  catalogs: readonly Catalog[],
): void {
  const isUnknown = (selector: string): boolean => !catalogs.some((catalog) => isAnswered(catalog, selector));
  for (const selector of without(keep, stored.keep).filter(isUnknown)) {
    const label = `--keep ${selector}`;
    throw lostSelector(label, selector, catalogs) ?? unknownSelector(label, selector, catalogs);
  }
  for (const selector of without(drop, [...stored.drop, ...stored.keep]).filter(isUnknown)) {
    if (catalogs.every((catalog) => prunedMatches(catalog, selector).length === 0))
      throw unknownSelector(`--drop ${selector}`, selector, catalogs);
  }
}

/** Refuses a plan that misses a kept name, or most of the static entries: the evidence is not about this kernel. */
export function requireResolved({ catalog, closure }: KernelOutcome, hint?: string): void {
  const unmet = (kind: string): string[] =>
    closure.unmet
      .filter(({ what, reason }) => reason.kind === kind && !wasPruned(catalog, what))
      .map(({ what }) => what);
  const metStatics = [...closure.needed.values()].filter((reasons) => reasons.some(({ kind }) => kind === "static"));
  const unmetStatics = unmet("static").filter((name) => name !== "emlog");
  const missing = [...unmet("keep"), ...(unmetStatics.length > metStatics.length ? unmetStatics : [])];
  if (missing.length > 0)
    throw new Refusal("unknown-name", `kernel ${catalog.version} has nothing for ${someOf(missing)}`, hint);
}

function isAnswered(catalog: Catalog, selector: string): boolean {
  const { named, aliased } = resolveSelector(catalog, selector);
  return named.length + aliased.length > 0 || catalog.config.linesFor("install", normalAlias(selector)).length > 0;
}

/** The modules of a selector that the kernel was built with, and that the image no longer has. */
export function prunedMatches(catalog: Catalog, selector: string): string[] {
  const matches = selectorMatcher(selector);
  return [...catalog.shipped]
    .filter(([name, path]) => matches(name, path) && wasPruned(catalog, name))
    .map(([name]) => name);
}

/** Says what became of a selector's modules and how to get them back, if the image has lost any. */
export function lostSelector(label: string, selector: string, catalogs: readonly Catalog[]): Refusal | undefined {
  for (const catalog of catalogs) {
    const names = prunedMatches(catalog, selector);
    if (names.length === 0) continue;
    return new Refusal(
      "pruned-module",
      `${label}: ${describeAbsence(catalog, names)}`,
      restoreAdvice(catalog, names, [selector]),
    );
  }
  return undefined;
}

export function unknownSelector(label: string, selector: string, catalogs: readonly Catalog[]): Refusal {
  const [, symbol, stem = ""] = /^(CONFIG_([A-Z\d]\w*))(?:=.*)?$/.exec(selector) ?? [];
  if (symbol) return kconfigSymbol(label, symbol, stem, catalogs);
  const kernels = `kernel ${catalogs.map(({ version }) => version).join(" or ")}`;
  const folders = new Set(
    catalogs.flatMap(({ modules }) =>
      Array.from(modules.values(), ({ path }) => path.replace(/^kernel\/|[^/]*$/g, "")),
    ),
  );
  const names = catalogs.flatMap(({ modules, builtin }) => [...modules.keys(), ...builtin.keys()]);
  const near =
    selector.includes("/") && !selector.includes(".ko")
      ? didYouMean(selector.replace(/^kernel\//, ""), folders)
      : didYouMean(canonicalSelector(selector), names);
  const reason = isPattern(selector) ? `it matches no module of ${kernels}` : `${kernels} has no such module or alias`;
  return new Refusal("unknown-name", `${label}: ${reason}`, near ?? "check its spelling");
}

/** Only the kernel's Makefiles tie a symbol to its module, whose name is often another: CONFIG_USB_PRINTER builds usblp. */
function kconfigSymbol(label: string, symbol: string, stem: string, catalogs: readonly Catalog[]): Refusal {
  const name = stem.toLowerCase();
  const isShipped = catalogs.some((catalog) => hasModule(catalog, name) || catalog.shipped.has(name));
  return new Refusal(
    "unknown-name",
    `${label}: this is a Kconfig symbol, not the name of a module`,
    `${isShipped ? `did you mean ${name}? ` : ""}the symbol's help in make menuconfig names its module, and so does ` +
      `grep -rw ${symbol} --include=Makefile in the kernel's source`,
  );
}
