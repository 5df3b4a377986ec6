import type { Line } from "../support/text.ts";

/** The numbers of a text's lines, for offsets that only grow. */
export class LineCounter {
  private nextEnd: number;

  constructor(
    private readonly text: string,
    private line = 1,
  ) {
    this.nextEnd = text.indexOf("\n");
  }

  at(offset: number): number {
    for (; this.nextEnd >= 0 && this.nextEnd < offset; this.line++)
      this.nextEnd = this.text.indexOf("\n", this.nextEnd + 1);
    return this.line;
  }
}

export interface ConfigFile {
  path: string;
  text: string;
}

/**
 * The lines that say something, with those that end in a backslash joined to the next. For kmod that goes for a
 * comment too. With `dropsComments`, as for udev and ifupdown, comments are gone before lines are joined.
 */
export function continuedLines(text: string, { dropsComments = false } = {}): Line[] {
  const lines: Line[] = [];
  let isContinued = false;
  text.split("\n").forEach((raw, index) => {
    if (dropsComments && /^\s*#/.test(raw)) return;
    const part = raw.endsWith("\\") ? raw.slice(0, -1) : raw;
    if (isContinued) (lines.at(-1) as Line).text += part;
    else lines.push({ number: index + 1, text: part });
    isContinued = part !== raw;
  });
  return lines
    .map(({ number, text: line }) => ({ number, text: line.trim() }))
    .filter((line) => line.text !== "" && !line.text.startsWith("#"));
}

/** A file, or a line of one. */
export interface Place {
  from: string;
  line?: number;
}

export function placeText({ from, line }: Place): string {
  return line === undefined ? from : `${from}:${line}`;
}

/** Whether it is a path of the image, and not the name of an index or of a file that the user gave. */
export function isInImage({ from }: Place): boolean {
  return from.startsWith("/");
}
