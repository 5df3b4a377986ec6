import { type Line, meaningfulLines } from "../support/text.ts";

export const FSTAB = "/etc/fstab";

export interface Mount {
  source: string;
  type: string;
  options: string;
}

export interface FstabEntry extends Mount {
  target: string;
  /** The line's fields as they are written. */
  fields: string[];
  line: Line;
}

/** Every line that is not blank or a comment, however malformed. */
export function parseFstab(text: string): FstabEntry[] {
  return meaningfulLines(text).map((line) => {
    const fields = line.text.replace(/\s#.*/, "").match(/(?:[^\s"]+|"[^"]{0,256}"|"){1,64}/g) ?? [];
    const [source = "", target = "", type = "auto", options = ""] = fields;
    return { source: unescaped(source), target: unescaped(target), type, options, fields, line };
  });
}

/** A blank in a name is written in octal, as `\040`. */
const unescaped = (field: string): string =>
  field.replace(/\\([01][0-7]{2})/g, (_, octal: string) => String.fromCharCode(Number.parseInt(octal, 8)));
