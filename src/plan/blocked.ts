import type { Catalog } from "../modules/catalog.ts";
import { type ExplainedNeed, type Need, resolveNeed } from "../needs/index.ts";
import { type KeptList, kernelSum, readKeptAliases, readKeptList } from "../selection/kept-list.ts";
import { computeClosure, walk } from "./closure.ts";

/** The device reads these by itself. */
const REFERENCES = ["static", "reference", "claim"];

/**
 * The modules of a kernel that kmodtrim's own block refuses in the image as it was opened, by the reasoning of `find_needed` in
 * templates/device/kept.sh. `closure` is one of all the image's evidence, and gives the references and the rules.
 */
export function blockedModules(catalog: Catalog, closure = computeClosure(catalog, [])): Set<string> {
  const [image, { version }] = [catalog.image.original(), catalog];
  const list = readKeptList(image);
  if (list?.mode !== "block" || list.spared.includes(version)) return new Set();
  const listed = new Set([...list.keep.values()].flat());
  const own = new Set(list.keep.get(version));
  const referenced = [...closure.needed]
    .filter(([name, reasons]) => !own.has(name) && reasons.some(({ kind }) => REFERENCES.includes(kind)))
    .map(([name]) => name);
  const isSettled = list.settled.get(version) === kernelSum(image, catalog);
  const needs: Need[] = [
    ...[...referenced, ...(isSettled ? [] : listed)].map((what) => ({ what, pinned: true })),
    ...(isSettled ? [] : [...heirs(catalog).map((what) => ({ what })), ...askedNeeds(list)]),
  ];
  const { needed } = walk(
    {
      catalog,
      infos: new Map(),
      hangingOn: closure.hangingOn,
      hasLines: () => true,
      resolve: (need) => resolveNeed(catalog, need),
    },
    needs.map((need): ExplainedNeed => ({ ...need, reason: { kind: "keep", from: need.what } })),
    (name) => closure.dropped.get(name),
  );
  return new Set([...catalog.modules.keys()].filter((name) => !listed.has(name) && !needed.has(name)));
}

function askedNeeds({ asks }: KeptList): Need[] {
  return asks.map((word) => {
    const [, kind, what = word] = /^(path|family)=(?:\*\/)?(.*)/.exec(word) ?? [];
    return { what, as: kind === "path" ? "selector" : kind === "family" ? "family" : undefined };
  });
}

/** The modules that declare an alias which a kept one had, and has no longer. */
function heirs({ image, aliases }: Catalog): string[] {
  return Array.from(readKeptAliases(image.original()).matchAll(/^alias (\S+) (\S+)$/gm)).flatMap(
    ([, pattern = "", name = ""]) => {
      const declaring = aliases.declaring(pattern);
      return declaring.includes(name) ? [] : declaring;
    },
  );
}
