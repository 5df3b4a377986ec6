import { fnmatch } from "../../support/fnmatch.ts";
import { endOfNested, substitutionsOf } from "./parse.ts";

/** What stands in a word for a value that only the running system knows. */
export const UNKNOWN = "$?";

/** Stands for a device's alias and for the file in /sys that has it. What that loads is the hardware's to tell. */
export const DEVICES_ALIAS = "modalias";

/** Parts the arguments in the value of `@`, which may have blanks in them. */
export const BETWEEN_ARGUMENTS = "\0";

const MOST_VALUES = 256;
const MOST_LENGTH = 16384;
const LONGEST_OPERAND = 256;
const PARAMETER = /^\$\{?(\w+|[@*])(?:\[[@*0]\])?(?:\}?$|(:?[-=+?]|%%?|##?)(.*)\}$)/s;
const SPECIAL = /[\\$`'"]/;
const PART = /\\[\s\S]|\$[A-Za-z_]\w*|\$[\d@*#?!$]|\$[({]|[`'"]|[^\\$`'"]+|[\s\S]/y;

export const isKnown = (word: string): boolean => !word.includes("$");

export const lengthOf = (words: readonly string[]): number => words.reduce((sum, word) => sum + word.length + 1, 0);

/** Conditions aren't weighed, so a variable has every value that it is ever given. */
export function assign(variables: Variables, name: string, values: readonly string[], isExtension = false): void {
  const all = [...new Set([...(isExtension ? [] : (variables.get(name) ?? [])), ...values])];
  const kept = all.filter((value) => value.length <= MOST_LENGTH).slice(0, MOST_VALUES);
  variables.set(name, kept.length < all.length ? [...kept, UNKNOWN] : kept);
}

/** The variables and parameters that a word uses. */
export const namesIn = (word: string): string[] => word.match(/(?<=\$\{?)(?:\w+|[@*])/g) ?? [];

/**
 * What the words may expand to, one list of fields for each choice of values. Where the choices are too many,
 * each value still appears once, and a last choice has an unknown value for the pairings that are left out.
 */
export function* expansions(words: readonly string[], variables: Values, splits = true): Generator<string[]> {
  if (!words.some((word) => SPECIAL.test(word))) {
    yield [...words];
    return;
  }
  const names = new Set(words.flatMap((word) => [...namesIn(word), ...substitutionsOf(word)]));
  const open = [...names].map((name) => [name, variables.get(name) ?? []] as const).filter(([, all]) => all.length > 0);
  const product = open.reduce((count, [, values]) => count * values.length, 1);
  const count = product <= MOST_VALUES ? product : open.reduce((most, [, { length }]) => Math.max(most, length), 0);
  const expanded = (chosen: ReadonlyMap<string, string>): string[] =>
    words.flatMap((word) => (SPECIAL.test(word) ? fieldsOf(word, chosen, splits) : word));
  for (let index = 0; index < count; index++) {
    const chosen = new Map<string, string>();
    let stride = 1;
    for (const [name, values] of open) {
      chosen.set(name, values[Math.floor(index / stride) % values.length] as string);
      if (product <= MOST_VALUES) stride *= values.length;
    }
    yield expanded(chosen);
  }
  if (count < product)
    yield expanded(new Map(open.map(([name, all]) => [name, all.length > 1 ? UNKNOWN : (all[0] as string)])));
}

/** A here-document with its variables filled in. */
export function* documentExpansions(text: string, variables: Values): Generator<string> {
  for (const [whole = ""] of expansions([`"${text.replace(/\\?"/g, '\\"')}"`], variables)) yield whole;
}

function fieldsOf(word: string, values: ReadonlyMap<string, string>, splits: boolean): string[] {
  const fields: string[] = [];
  let field = "";
  let isQuoted = false;
  let wasQuoted = false;
  for (let at = 0; at < word.length; ) {
    PART.lastIndex = at;
    let part = (PART.exec(word) as RegExpExecArray)[0];
    if (/^(\$[({]|`)$/.test(part) || (part === "'" && !isQuoted)) {
      const end = endOfNested(word, at);
      part = word.slice(at, end < 0 ? undefined : end);
    }
    at += part.length;
    if (part === '"') [isQuoted, wasQuoted] = [!isQuoted, true];
    else if (part.startsWith("'") && !isQuoted) [field, wasQuoted] = [field + part.slice(1, -1), true];
    else if (part.startsWith("\\"))
      field += isQuoted && !/^\\[$`"\\]/.test(part) ? part : part.slice(1).replace("\n", "");
    else if (/^(\$.|`)/s.test(part)) {
      const value = field.length + fields.length * 64 > 64 * MOST_LENGTH ? UNKNOWN : substitute(part, values);
      const between = isQuoted && !part.includes("[@]") ? BETWEEN_ARGUMENTS : /[ \t\r\n\0]+/;
      const [first = "", ...others] = splits ? value.split(between) : [value.replaceAll(BETWEEN_ARGUMENTS, " ")];
      field += first;
      for (const other of others) {
        if (field !== "") fields.push(field);
        field = other;
      }
    } else field += part;
  }
  return field !== "" || wasQuoted || !splits ? [...fields, field] : fields;
}

function substitute(part: string, values: ReadonlyMap<string, string>): string {
  const [, name, operator, operand = ""] = PARAMETER.exec(part) ?? [];
  if (name === undefined) return values.get(part) ?? UNKNOWN;
  const value = values.get(name);
  const given = (): string => (operand.length > LONGEST_OPERAND ? UNKNOWN : fieldsOf(operand, values, false).join(""));
  if (!operator || operator.endsWith("?")) return value ?? UNKNOWN;
  if (/[-=]$/.test(operator)) return value || given();
  if (value === undefined || !isKnown(value)) return operator === "%" && operand === "/*" ? folderOf(value) : UNKNOWN;
  if (operator.endsWith("+")) return value || operator === "+" ? given() : "";
  return trimmed(value, operator, given());
}

const folderOf = (path = UNKNOWN): string => path.replace(/\/[^/]*$/, "");

/** `${value%pattern}` and its three siblings. */
function trimmed(value: string, operator: string, pattern: string): string {
  if (!isKnown(pattern) || value.length > LONGEST_OPERAND) return UNKNOWN;
  for (let step = 0; step <= value.length; step++) {
    const length = operator.length === 1 ? step : value.length - step;
    const cut = operator.startsWith("#") ? length : value.length - length;
    const [head, tail] = [value.slice(0, cut), value.slice(cut)];
    const [gone, left] = operator.startsWith("#") ? [head, tail] : [tail, head];
    if (gone === "" ? /^\**$/.test(pattern) : fnmatch(pattern, gone)) return left;
  }
  return value;
}

/** Each variable with every value that it may have. */
export type Variables = Map<string, string[]>;

/** What a command sees: the values of a variable by its name, and the output of a substitution by its text. */
export type Values = Pick<Variables, "get">;
