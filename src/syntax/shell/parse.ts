import { LIMITS } from "../../support/limits.ts";
import { LineCounter } from "../lines.ts";

/** A simple command. Its words are as written, with their quotes and variables. */
export interface Command {
  words: string[];
  line: number;
  /** The file after `<`, and the one after `>`. */
  input?: string;
  output?: string;
  /** The body of a here-document, and the line that it starts on. */
  document?: { text: string; line: number };
  /** The command that is piped into this one. */
  source?: Command;
}

const BLANKS = /(?:[^\S\n]+|\\\n|#.*)/y;
const REDIRECTION = /\d?(<<<|<<-?|[<>]&|&?>[>|]?|<)(?!\()/y;
const PLAIN = /[^\s;&|()<>'"`$\\]+/y;
const PLAIN_QUOTATION = /'[^']*'|"[^"`\\(]*"(?<!\$\{[^}]{0,64}")/y;
const LINE = /[^\n]*\n?/y;

/**
 * The simple commands of a shell script, those in substitutions too, whatever conditions and loops they are in.
 * A quote that never ends would hide the rest of the script, so such a script is read a line at a time.
 */
export function parseShell(text: string, firstLine = 1, depth = 0): Command[] {
  if (depth > LIMITS.includeDepth) return [];
  const whole = new Scanner(text, firstLine, depth).scan();
  if (!whole.isCutShort || !text.includes("\n")) return whole.commands;
  return text.split("\n").flatMap((line, index) => new Scanner(line, firstLine + index, depth).scan().commands);
}

/** Where the quotation or substitution that opens at `start` is over; -1 if it never is. */
export function endOfNested(text: string, start: number): number {
  const closers: string[] = [];
  for (let at = start; at < text.length; at++) {
    const char = text[at] as string;
    const closer = closers.at(-1);
    if (char === closer) closers.pop();
    else if (closer === "'") continue;
    else if (char === "\\") at++;
    else if (closer === "`") continue;
    else if (char === "$" && (text[at + 1] === "(" || text[at + 1] === "{"))
      closers.push(text[++at] === "(" ? ")" : "}");
    else if (char === "`" || char === '"' || (char === "'" && closer !== '"' && closer !== "}")) closers.push(char);
    else if (char === "(" && closer === ")") closers.push(")");
    if (closers.length === 0) return at + 1;
  }
  return -1;
}

class Scanner {
  readonly commands: Command[] = [];
  isCutShort = false;
  private at = 0;
  private readonly lines: LineCounter;
  private subshells = 0;
  private current: Command = { words: [], line: 0 };
  private readonly awaited: [command: Command, marker: string][] = [];

  constructor(
    private readonly text: string,
    firstLine: number,
    private readonly depth: number,
  ) {
    this.lines = new LineCounter(text, firstLine);
  }

  scan(): this {
    while (this.at < this.text.length) {
      const char = this.text[this.at] as string;
      if ((char === "#" || char === "\\" || char.trim() === "") && this.take(BLANKS)) continue;
      const redirection = "<>&012".includes(char) && this.take(REDIRECTION)?.replace(/^\d/, "");
      if (redirection) this.redirect(redirection);
      else if ("\n;&|()<>".includes(char)) this.operator();
      else {
        this.current.line ||= this.lines.at(this.at);
        this.current.words.push(this.word());
      }
    }
    this.finish();
    return this;
  }

  private take(pattern: RegExp): string | undefined {
    const start = this.at;
    pattern.lastIndex = start;
    if (!pattern.test(this.text)) return undefined;
    this.at = pattern.lastIndex;
    return this.text.slice(start, this.at);
  }

  private operator(): void {
    const char = this.text[this.at++];
    const command = this.current;
    if (char === "(" && command.words.at(-1)?.endsWith("=")) {
      // An array is taken as one value with spaces.
      const end = `${this.text.slice(this.at, this.at + LIMITS.pathBytes)})`.indexOf(")") + this.at;
      command.words.push(`${command.words.pop()}"${this.text.slice(this.at, end).replace(/#.*|["']/g, "")}"`);
      this.at = end + 1;
      return;
    }
    // What stands before a lone `)` is a pattern of `case`, and before `()` the name of a function.
    if ((char === ")" && this.subshells === 0) || (char === "(" && this.text[this.at] === ")")) command.words = [];
    if (char === "(") this.subshells++;
    if (char === ")" && this.subshells > 0) this.subshells--;
    const isPipe = char === "|" && this.text[this.at] !== "|" && this.text[this.at - 2] !== "|";
    if (command.words.length > 0 || char !== "\n") this.finish();
    if (isPipe) this.current.source = command;
    if (char === "\n") this.documents();
  }

  private finish(): void {
    if (this.current.words.length > 0) this.commands.push(this.current);
    this.current = { words: [], line: 0 };
  }

  private redirect(operator: string): void {
    while (this.take(BLANKS));
    const target = this.word();
    if (operator === "<") this.current.input = target;
    else if (operator === "<<<")
      this.current.document = { text: target.replace(/^["']|["']$/g, ""), line: this.lines.at(this.at) };
    else if (operator.startsWith("<<")) this.awaited.push([this.current, target.replace(/["'\\]/g, "")]);
    else if (!operator.endsWith("&") && target !== "/dev/null") this.current.output = target;
  }

  private documents(): void {
    for (const [command, marker] of this.awaited.splice(0)) {
      const [start, line] = [this.at, this.lines.at(this.at)];
      let end = this.at;
      while (end < this.text.length && this.take(LINE)?.trim() !== marker) end = this.at;
      this.isCutShort ||= end >= this.text.length;
      command.document = { text: this.text.slice(start, end), line };
    }
  }

  private word(): string {
    const start = this.at;
    while (this.at < this.text.length) {
      this.take(PLAIN);
      if (!"'\"`$\\".includes(this.text[this.at] ?? " ")) break;
      if (this.take(PLAIN_QUOTATION)) continue;
      const end = endOfNested(this.text, this.at);
      this.isCutShort ||= end < 0;
      if (end >= 0 && this.text[this.at] !== "'") this.substitutions(this.text.slice(this.at, end));
      this.at = end < 0 ? this.text.length : end;
    }
    return this.text.slice(start, this.at);
  }

  private substitutions(part: string): void {
    const opener = /\\.|`|\$\((?!\()/g;
    for (let match = opener.exec(part); match; match = opener.exec(part)) {
      if (match[0].startsWith("\\")) continue;
      const end = endOfNested(part, match.index);
      if (end < 0) return;
      const inner = parseShell(part.slice(opener.lastIndex, end - 1), this.lines.at(this.at), this.depth + 1);
      for (const command of inner) this.commands.push(command);
      opener.lastIndex = end;
    }
  }
}
