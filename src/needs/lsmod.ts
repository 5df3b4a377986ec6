import { hasModule } from "../modules/catalog.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import { resolveRequest } from "../modules/resolve.ts";
import { type Observation, sourceNames } from "../selection/observation.ts";
import { Refusal } from "../support/errors.ts";
import { decodePasted, type Line, meaningfulLines, quoted, someOf, sortedSet } from "../support/text.ts";
import { readUserFile } from "../support/user-file.ts";
import type { Context, ExplainedNeed } from "./need.ts";
import type { Reason } from "./reason.ts";

const HEADER = /^module\s+size(\s+used)?/i;
/** A row of lsmod or of /proc/modules: a name and a size, then a count unless the kernel can't unload. */
const ROW = /^(\w[\w+-]*)\s+\d+(?:\s+(?:-?\d+|-)(?:\s+(\S+).*)?)?$/;
const PROMPT = /^\S*[@:~\]]\S*\s*[#$%>](\s|$)|^\[.*\][#$%]|^[$%>\u276f](\s|$)|^[~/]\S*\s[#$]|^PS .*>/;

export function readLsmod(path: string): Observation {
  const { source, from } = sourceNames(path);
  return { kind: "lsmod", from, data: parseLsmod(decodePasted(readUserFile(path)), source) };
}

/** The lines of a command's output, without the prompts, rules and code fences that get copied with it. */
export function pastedLines(text: string): Line[] {
  return meaningfulLines(text).filter((line) => !PROMPT.test(line.text) && !/^(```|[-=_\s]+$)/.test(line.text));
}

/** The names in the output of lsmod (kmod's or busybox's), in /proc/modules, or in a bare list. */
export function parseLsmod(text: string, source: string): string[] {
  const lines = pastedLines(text);
  const tableAt = lines.findIndex((line) => HEADER.test(line.text) || ROW.test(line.text));
  const names: string[] = [];
  // Above a table may stand a title or a login banner.
  for (const line of lines.slice(Math.max(tableAt, 0))) {
    if (HEADER.test(line.text)) continue;
    const row = ROW.exec(line.text);
    const words = line.text
      .replace(/\s#.*/, "")
      .split(/[\s,]+/)
      .filter(Boolean);
    if (row) names.push(row[1] as string);
    else if (words.every(namesOneModule) && (tableAt < 0 || words.length === 1)) names.push(...words);
    else {
      throw new Refusal(
        "bad-input",
        `${source}:${line.number}: ${quoted(line.text)} is neither a row of lsmod nor a module name`,
        "remove or mend the line",
      );
    }
  }
  if (names.length === 0)
    throw new Refusal("bad-input", `${source} names no modules`, "save the output of lsmod on the running device");
  return sortedSet(names.map(moduleName));
}

/** Refuses a list that is mostly unknown to the kernel: it was taken on another system, and says nothing of this one. */
export function loadedModuleNeeds(names: readonly string[], reason: Reason, { catalog }: Context): ExplainedNeed[] {
  const isKnown = (name: string): boolean =>
    hasModule(catalog, name) || catalog.shipped.has(name) || resolveRequest(catalog, name).aliased.length > 0;
  const spelled = names.map((name) => (isKnown(name) ? name : (inAnyCase(name, catalog.modules.keys()) ?? name)));
  const unknown = spelled.filter((name) => !isKnown(name));
  if (unknown.length * 2 > names.length) {
    throw new Refusal(
      "foreign-evidence",
      `${reason.from}: ${unknown.length} of its ${names.length} modules are unknown to kernel ${catalog.version} (${someOf(unknown, 4)})`,
      "take it on a device that runs this kernel, or choose another with --kernel",
    );
  }
  return spelled.map((what) => ({ what, reason, warnIfMissing: true }));
}

function inAnyCase(name: string, candidates: Iterable<string>): string | undefined {
  return [...candidates].find((candidate) => candidate.toLowerCase() === name.toLowerCase());
}

export function lsmodNeeds({ from, data }: Observation, context: Context): ExplainedNeed[] {
  return loadedModuleNeeds(data, { kind: "lsmod", from }, context);
}
