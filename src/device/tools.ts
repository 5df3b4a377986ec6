import { gzipSync } from "node:zlib";
import type { Image } from "../image/image.ts";
import { loadCatalog } from "../modules/catalog.ts";
import { WATCH_CONFIG } from "../modules/config-files.ts";
import { moduleFolders } from "../modules/kernels.ts";
import { MODULE_FILE, moduleName, namesOneModule, normalAlias } from "../modules/names.ts";
import { isPattern } from "../modules/resolve.ts";
import { inferredNeeds, KNOWN_REQUESTS, knownNeeds, type Need } from "../needs/index.ts";
import { computeClosure } from "../plan/closure.ts";
import { LostModules } from "../plan/lost.ts";
import { readSelection } from "../selection/stored.ts";
import { baseName } from "../support/file-names.ts";
import { sortedSet } from "../support/text.ts";
import { System } from "../system/system.ts";
import { dataText, inToolsFolder, RESTORE_COMMAND, type Scripts, TOOLS_FOLDER, writeScripts } from "./files.ts";
import { foldedPaths } from "./kept.ts";

const RULES_FILE = `${TOOLS_FOLDER}/rules.gz`;
/** Where earlier releases had it, at three times the size. */
const PLAIN_RULES = `${TOOLS_FOLDER}/rules`;
/** A script that was killed leaves it behind. */
const SCRATCH_FOLDER = "/var/cache/kmodtrim-scratch";
const SCRIPTS: Scripts = {
  ...inToolsFolder("common.sh", "index.sh", "closure.sh", "kept.sh", "sources.sh", "fetch.sh", baseName(WATCH_CONFIG)),
  [RESTORE_COMMAND]: "kmodtrim-restore",
  "/etc/kernel/postinst.d/00-kmodtrim-restore": "keep-restored",
};

/** kmodtrim-restore and what it shares with the filter. */
export async function installTools(image: Image): Promise<void> {
  const rules = dataText("What modules need and don't declare, format 1.", await ruleLines(image));
  image.write(RULES_FILE, gzipSync(rules), 0o644);
  image.remove(PLAIN_RULES);
  writeScripts(image, SCRIPTS);
}

/** The record of what was restored stays, so that later prunes keep it. */
export function removeTools(image: Image): void {
  for (const path of [...Object.keys(SCRIPTS), RULES_FILE, PLAIN_RULES, SCRATCH_FOLDER]) image.remove(path);
  if (image.list(TOOLS_FOLDER).length === 0) image.remove(TOOLS_FOLDER);
}

/** Words that sh can split and match with no quoting. Nothing else names a module. */
const PLAIN = /^[\w*?[/][\w.,:+@/*?[\]=-]*$/;

/** A name, or with a `/` a glob for a module's path less its ending, as closure.sh matches them. */
function selectorWord(selector: string): string {
  if (!isPattern(selector)) return namesOneModule(selector) ? moduleName(selector) : normalAlias(selector);
  const glob = normalAlias(selector)
    .replace(MODULE_FILE, "")
    .replace(/^\.?\//, "");
  return `*/${glob}${glob.endsWith("/") ? "*" : ""}`;
}

/** What closure.sh takes: a request to modprobe, `path=GLOB` or `family=GLOB`. */
function needWords({ what, as }: Need): string[] {
  if (!PLAIN.test(what)) return [];
  if (as === "family") return [`family=${normalAlias(what)}`];
  if (as !== "selector") return [normalAlias(what)];
  return [isPattern(what) ? `path=${selectorWord(what)}` : selectorWord(what)];
}

/** The words by which the device asks a later kernel for these. As with --keep, a glob may be over names or over aliases. */
export function askWords(requests: readonly string[]): string[] {
  return requests.flatMap((what) => [
    ...needWords({ what, as: isPattern(what) ? "selector" : undefined }),
    ...(isPattern(what) && !what.includes("/") ? needWords({ what, as: "family" }) : []),
  ]);
}

/** The lines that tell the device what no module declares: what each asks for at run time, and what `--drop` keeps out. */
async function ruleLines(image: Image): Promise<string[]> {
  const system = new System(image);
  const selection = readSelection(image);
  const rules = new Map<string, string[]>();
  const add = (when: readonly string[], words: string[]): void => {
    const key = when
      .filter((selector) => PLAIN.test(selector))
      .map(selectorWord)
      .join("|");
    if (key !== "" && words.length > 0) rules.set(key, [...(rules.get(key) ?? []), ...words]);
  };
  const drops: string[] = [];
  // Whatever is odd in the image was said when it was pruned.
  const warn = (): void => {};
  for (const kernel of moduleFolders(image).kernels) {
    const catalog = await loadCatalog(image, kernel, warn);
    if (selection.infer)
      for (const need of inferredNeeds(selection, { system, catalog, warn })) add(need.when ?? [], needWords(need));
    if (selection.drop.length === 0) continue;
    const lost = new LostModules(catalog, selection);
    // Outside the mode `delete`, what is dropped is still there.
    const present = computeClosure(catalog, [], selection.drop).dropped;
    const dropped = new Set([...catalog.shipped.keys()].filter((name) => present.has(name) || lost.isDropped(name)));
    for (const path of foldedPaths(catalog.shipped, dropped))
      drops.push(`drop ${path.endsWith("/") ? selectorWord(path) : `*/${moduleName(path)}`}`);
  }
  if (selection.infer) for (const name of KNOWN_REQUESTS.keys()) add([name], knownNeeds(name).flatMap(needWords));
  return sortedSet([...drops, ...Array.from(rules, ([when, words]) => `when ${when} ${sortedSet(words).join(" ")}`)]);
}
