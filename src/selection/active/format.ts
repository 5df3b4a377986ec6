import { endsInModuleName, moduleName } from "../../modules/names.ts";
import { Refusal } from "../../support/errors.ts";
import { byText, quoted, sortedSet } from "../../support/text.ts";
import { isPackageName, isReferenced, type References, referenceTo } from "./references.ts";

export interface ActiveFile {
  references: References;
  /** The user's own `#` lines, which a rewrite keeps. */
  comments: string[];
}

/** The original limopack reads a count as a 16-bit number. */
export const MOST_REFERENCES = 32767;

const HEADER = "# kmodtrim modules.active, format 1. Each line is <module>:<count>, or <module>:S for static.";
const FOLDED_CLAIM = /^#\s*claim\s+(\S+)\s+(\S+)$/;

export function parseActive(text: string, source: string): ActiveFile {
  const references: References = new Map();
  const comments: string[] = [];
  text.split("\n").forEach((raw, index) => {
    const line = raw.trim();
    const [, owner = "", claimed = ""] = FOLDED_CLAIM.exec(line) ?? [];
    if (isPackageName(owner) && endsInModuleName(claimed))
      referenceTo(references, moduleName(claimed)).owners.push(owner);
    else if (line.startsWith("#")) comments.push(line);
    else if (line !== "") addEntry(references, line, `${source}:${index + 1}`);
  });
  for (const [name, reference] of references) {
    reference.owners = sortedSet(reference.owners);
    // The count in the file includes the claims that were folded into it.
    reference.plain = reference.isStatic ? 0 : Math.max(0, reference.plain - reference.owners.length);
    if (!isReferenced(reference)) references.delete(name);
  }
  return { references, comments: comments.filter((line) => line !== HEADER) };
}

function addEntry(references: References, line: string, where: string): void {
  const [, written = "", marker = ""] = /^(\S+?)\s*:\s*([Ss]|\d+)(?:\s+#.*)?$/.exec(line) ?? [];
  if (!endsInModuleName(written) || Number(marker) > MOST_REFERENCES) {
    throw new Refusal(
      "damaged-record",
      `${where}: ${quoted(line)} is neither <module>:<count> nor <module>:S`,
      "mend or remove the line",
    );
  }
  const reference = referenceTo(references, moduleName(written));
  if (marker.toUpperCase() === "S") reference.isStatic = true;
  else reference.plain += Number(marker);
}

export function formatActive({ references, comments }: ActiveFile): string {
  const sorted = [...references].sort(([a], [b]) => byText(a, b));
  const claims = sorted.flatMap(([name, { owners }]) => owners.map((owner) => `# claim ${owner} ${name}`));
  const entries = sorted.map(
    ([name, { isStatic, plain, owners }]) => `${name}:${isStatic ? "S" : plain + owners.length}`,
  );
  return [HEADER, ...comments, ...claims, ...entries].map((line) => `${line}\n`).join("");
}
