/** Every name in some fields of Debian's syntax, such as `a (>= 1), b | c`. */
export function relationNames(...fields: (string | undefined)[]): string[] {
  return fields.flatMap((field) => field?.split(/[,|]/).flatMap((part) => /[^\s(:]+/.exec(part)?.[0] ?? []) ?? []);
}
