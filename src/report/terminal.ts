import { printable } from "../support/text.ts";

/** Where a text is shown. */
export interface View {
  width: number;
  hasColour: boolean;
  isVerbose: boolean;
}

/** Lines to write as they are: nothing in them can steer a terminal. */
export function linesText(lines: readonly string[]): string {
  return lines.map((line) => `${printable(line)}\n`).join("");
}

/** It parses to the real text, but has in escapes all that a terminal would act on. */
export function jsonText(value: unknown): string {
  const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return `${JSON.stringify(value, null, 2).replace(/[\x7f-\x9f\u2028\u2029\p{Bidi_Control}]/gu, escaped)}\n`;
}

const STYLES = { bold: "1", faint: "2", good: "32", warning: "33", name: "36" };

/** A piece of text in one style. */
export type Span = string | readonly [text: string, style: keyof typeof STYLES];

/** A space where a line may break: not inside a size, nor between a flag and its value. */
const BREAK = /(?<!--(?:keep|drop|preset)) (?![kM]?B\b)/;

const textOf = (span: Span): string => printable(typeof span === "string" ? span : span[0]).replaceAll("\t", " ");

/** Lays out text for a terminal. Whatever it is given stays text, so its lines can be written as they are. */
export class Layout {
  readonly lines: string[] = [];

  constructor(private readonly view: View) {}

  /** A blank line, then a title. */
  heading(title: string): void {
    this.lines.push("");
    this.paragraph([[title, "bold"]]);
  }

  /** The spans, joined by spaces and broken between words. Lines after the first are indented by `hanging`. */
  paragraph(spans: readonly Span[], indent = 0, hanging = indent): void {
    const { width } = this.view;
    let [line, used] = [" ".repeat(indent), indent];
    let isEmpty = true;
    const breakLine = (): void => {
      this.lines.push(line);
      [line, used, isEmpty] = [" ".repeat(hanging), hanging, true];
    };
    for (const span of spans) {
      let pending = "";
      for (let word of textOf(span).split(BREAK)) {
        while (word !== "") {
          const room: number = width - used - (isEmpty ? 0 : 1);
          // Only a word that no line can hold is cut.
          const piece: string = word.length <= room ? word : isEmpty ? word.slice(0, Math.max(room, 1)) : "";
          if (piece === "") {
            line += this.paint(pending, span);
            pending = "";
            breakLine();
            continue;
          }
          pending += isEmpty ? piece : ` ${piece}`;
          used += piece.length + (isEmpty ? 0 : 1);
          [word, isEmpty] = [word.slice(piece.length), false];
        }
      }
      line += this.paint(pending, span);
    }
    this.lines.push(line);
  }

  /**
   * Rows in columns, of which those from `firstNumber` on are aligned to the right. Where the columns don't fit, each
   * row is a paragraph. `below` may add lines under a row.
   */
  table(rows: readonly (readonly Span[])[], firstNumber: number, below?: (row: number) => void): void {
    const widths = (rows[0] ?? []).map((_, column) => Math.max(...rows.map((row) => textOf(row[column] ?? "").length)));
    const fits = widths.reduce((sum, width) => sum + 2 + width, 0) <= this.view.width;
    rows.forEach((row, index) => {
      const cells = row.map((span, column) => {
        const padding = " ".repeat((widths[column] ?? 0) - textOf(span).length);
        const cell = this.paint(textOf(span), span);
        return `  ${column < firstNumber ? cell + padding : padding + cell}`;
      });
      if (fits) this.lines.push(cells.join("").trimEnd());
      else this.paragraph(row.map(separated), 2, 4);
      below?.(index);
    });
  }

  private paint(text: string, span: Span): string {
    return this.view.hasColour && text && typeof span !== "string" ? `\x1b[${STYLES[span[1]]}m${text}\x1b[0m` : text;
  }
}

/** With no columns to part them, a row reads `first: second, third`. */
function separated(span: Span, column: number, row: readonly Span[]): Span {
  const mark = column === row.length - 1 ? "" : column === 0 ? ":" : ",";
  return typeof span === "string" ? span + mark : [span[0] + mark, span[1]];
}
