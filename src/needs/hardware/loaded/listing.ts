import { moduleName, namesOneModule } from "../../../modules/names.ts";
import type { Observation } from "../../../selection/observation.ts";
import { Refusal } from "../../../support/errors.ts";
import { type Line, quoted, sortedSet } from "../../../support/text.ts";
import { pastedLines } from "../../../syntax/pasted.ts";

const HEADER = /^module\s+size(\s+used)?/i;
/** A row of lsmod or of /proc/modules: a name and a size, then a count unless the kernel can't unload. */
const ROW = /^(\w[\w+-]*)\s+\d+(?:\s+(-?\d+|-)(?:\s+(\S+).*)?)?$/;
const STATE = /\s(Live|Loading|Unloading)\b/i;

/** A list of loaded modules, with the signs of whether it is all of them. */
export interface Listing {
  names: string[];
  /** The modules that have a row, each with those that it says use it. A bare list has none. */
  rows: Map<string, string[]>;
  /** Whether it has lsmod's header or the columns of /proc/modules, which no one types. */
  isVerbatim: boolean;
  /** The words of each line above the table that may be names, or a title. Only a kernel can tell which. */
  above: string[][];
  /** Set where the last row stops before its last column. */
  isCut: boolean;
  /** A word that ends the file below a table, with no line end: a name that someone added, or the start of a row. */
  lastWord?: string;
}

export function parseListing(text: string, source: string): Listing {
  const isTableLine = (line: string): boolean => HEADER.test(line) || ROW.test(line);
  const lines = pastedLines(text, isTableLine);
  const headerAt = lines.findIndex((line) => HEADER.test(line.text));
  const tableAt = lines.findIndex((line) => isTableLine(line.text));
  const names: string[] = [];
  const rows = new Map<string, string[]>();
  for (const line of lines.slice(Math.max(tableAt, 0))) {
    if (HEADER.test(line.text)) continue;
    const [, name, , users = ""] = ROW.exec(line.text) ?? [];
    const words = wordsOf(line);
    if (name) {
      names.push(name);
      const own = users.split(",").filter((user) => /^\w[\w+-]*$/.test(user));
      rows.set(moduleName(name), STATE.test(` ${users}`) ? [] : own.map(moduleName));
    } else if (words.every(namesOneModule) && (tableAt < 0 || words.length === 1)) names.push(...words);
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

  const table = lines.filter((line) => ROW.test(line.text)).map((line) => line.text);
  const last = lines.at(-1)?.text ?? "";
  const isOpenEnded = text.trimEnd().endsWith(last) && !/\n\s*$/.test(text.slice(-200));
  const endsInWord = table.length > 0 && isOpenEnded && /^\w+$/.test(last);
  const lastUser = rows.get(moduleName(last.replace(/\s.*/, "")))?.at(-1);
  const endsInUser = isOpenEnded && lastUser !== undefined && !rows.has(lastUser) && last.endsWith(lastUser);
  const endsInRow = last === table.at(-1) && (endsInUser || isHalfRow(last, table.at(-2)));
  return {
    names: sortedSet(names.map(moduleName)),
    rows,
    isVerbatim: headerAt >= 0 || table.some((row) => STATE.test(row)),
    above: lines
      .slice(0, Math.max(tableAt, 0))
      .map(wordsOf)
      .filter((words) => words.every(namesOneModule))
      .map((words) => words.map(moduleName)),
    // Spaces after a name are the start of the gap before its size.
    isCut: (endsInWord && / $/.test(text)) || endsInRow,
    lastWord: endsInWord ? moduleName(last) : undefined,
  };
}

function wordsOf({ text }: Line): string[] {
  return text
    .replace(/\s#.*/, "")
    .split(/[\s,]+/)
    .filter(Boolean);
}

/** Kernels differ in their columns, so the row before shows what a whole one has. */
function isHalfRow(row: string, before = row): boolean {
  if (STATE.test(before)) return !STATE.test(row);
  const hasCount = (text: string): boolean => ROW.exec(text)?.[2] !== undefined;
  return (hasCount(before) && !hasCount(row)) || (row.endsWith(",") && !before.endsWith(","));
}

/** An observation whose file is at hand, with what the image won't store of it. */
export interface FreshObservation extends Observation {
  /** As the user gave it, for a file of the host. */
  path?: string;
  listing?: Listing;
  /** What `uname -m` said. */
  machines?: string[];
}
