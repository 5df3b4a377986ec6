import { parentOf } from "../../../support/file-names.ts";
import { BETWEEN_ARGUMENTS, isKnown, type Values } from "../../../syntax/shell/variables.ts";

export const isParameter = (name: string): boolean => /^[1-9@*]$/.test(name);

/** The name under which a variable is kept. A function's parameters are its own; all else is the whole script's. */
export const keyOf = (name: string, scope?: string): string => (scope && isParameter(name) ? `${name} ${scope}` : name);

const MOST_SHIFTS = 16;

/** What a parameter may be in a call with these arguments. Where the callee shifts, any later one may take its place. */
export function parameterValues(name: string, args: readonly string[], shifts: boolean): string[] {
  const rests = shifts ? args.slice(0, MOST_SHIFTS).map((_, index) => args.slice(index)) : [args];
  return rests.map((rest) =>
    name === "@" ? rest.join(BETWEEN_ARGUMENTS) : name === "*" ? rest.join(" ") : (rest[Number(name) - 1] ?? ""),
  );
}

/** Where a relative path may start: any folder that was changed to, or else beside the script or at the root. */
export function foldersOf(values: Values): string[] {
  const folders = [...(values.get("PWD") ?? []), ...(values.get("0") ?? []).map(parentOf), "/"];
  return [...new Set(folders.filter((folder) => folder.startsWith("/") && isKnown(folder)))];
}
