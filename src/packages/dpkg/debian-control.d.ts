declare module "debian-control/lib/control.js" {
  /** A field that runs over several lines is an array of them. */
  export type Fields = Record<string, string | string[]>;
  export function parse(stanza: string): Fields;
  /** Empties the arrays that it is given. */
  export function stringify(fields: Fields): string;
}
