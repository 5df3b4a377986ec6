import { LIMITS } from "../../support/limits.ts";
import { continuedLines, LineCounter } from "../lines.ts";

/** A simple command. Its words are as written, with their quotes and variables. */
export interface Command {
  words: string[];
  line: number;
  /** The file after `<`, and the one after `>`. */
  input?: string;
  output?: string;
  /** The body of a here-document, and the line that it starts on. With a quoted marker, nothing in it is expanded. */
  document?: { text: string; line: number; isLiteral?: boolean };
  /** The command that is piped into this one. */
  source?: Command;
  /** Set on a command with no words, which stands for substitutions that lie too deep to be read. */
  isTooDeep?: boolean;
}

// Unicode's other spaces are part of a word.
const BLANKS = /(?:[ \t\r\f\v]+|\\\n|#[^\n]*)/y;
const REDIRECTION = /\d?(<<<|<<-?|[<>]&|&?>[>|]?|<)(?!\()/y;
const PLAIN = /[^ \t\r\f\v\n;&|()<>'"`$\\]+/y;
const PLAIN_QUOTATION = /'[^']*'|"[^"`\\(]*"(?<!\$\{[^}]{0,64}")/y;
const LINE = /[^\n]*\n?/y;
const COMMENT = /#.*/y;
/** The inside of `[[ ]]` and `(( ))`, whose operators start no command. */
const TEST = /\[\[\s(?:[^\n]|(?<=[\\&|])\n){0,1024}?\s\]\](?![^\s;&|)])|\(\((?:[^()\n]|\([^()\n]{0,128}\)){0,256}\)\)/y;
/** The words that a command may follow. */
export const OPENS_COMMAND = /^(if|then|elif|else|while|until|do|!)$/;

/**
 * The simple commands of a shell script, those in substitutions too, whatever conditions and loops they are in.
 * A function's heading is given as `function NAME`, and each brace of a group as a command of its own.
 * A quote that never ends would hide the rest of the script, so such a script is also read a line at a time.
 */
export function parseShell(text: string, firstLine = 1, depth = 0): Command[] {
  if (depth > LIMITS.includeDepth) return [{ words: [], line: firstLine, isTooDeep: true }];
  const whole = new Scanner(text, firstLine, depth).scan();
  if (!whole.isCutShort || !text.includes("\n")) return whole.commands;
  const byLine = continuedLines(text, { dropsComments: true }).flatMap(
    (line) => new Scanner(line.text, firstLine + line.number - 1, depth).scan().commands,
  );
  const keyOf = ({ line, words }: Command): string => `${line} ${words}`;
  const found = new Set(byLine.map(keyOf));
  const spanning = whole.commands.slice(0, -1).filter((command) => !found.has(keyOf(command)));
  return [...spanning, ...byLine].sort((a, b) => a.line - b.line);
}

/** The outermost `$(...)` and backquoted parts of a word. */
export function substitutionsOf(word: string): string[] {
  const found: string[] = [];
  const opener = /\\.|`|\$\((?!\()/g;
  for (let match = opener.exec(word); match; match = opener.exec(word)) {
    if (match[0].startsWith("\\")) continue;
    const end = endOfNested(word, match.index);
    if (end < 0) break;
    found.push(word.slice(match.index, end));
    opener.lastIndex = end;
  }
  return found;
}

/** The script inside a substitution. */
export function scriptOf(substitution: string): string {
  return substitution.startsWith("`")
    ? substitution.slice(1, -1).replace(/\\([`$\\])/g, "$1")
    : substitution.slice(2, -1);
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
    else if (char === "#" && closer === ")" && /\s/.test(text[at - 1] as string)) {
      COMMENT.lastIndex = at;
      COMMENT.test(text);
      at = COMMENT.lastIndex - 1;
    } else if ("<>".includes(char) && text[at + 1] === "(" && at === start) {
      closers.push(")");
      at++;
    } else if (char === "$" && (text[at + 1] === "(" || text[at + 1] === "{"))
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
  /** Set where a pattern of `case` comes next, which is no command. */
  private awaitsPattern = false;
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
      if ("#\\ \t\r\f\v".includes(char) && this.take(BLANKS)) continue;
      const redirection = "<>&0123456789".includes(char) && this.take(REDIRECTION)?.replace(/^\d/, "");
      if (redirection) this.redirect(redirection);
      else if ("[(".includes(char) && this.test()) continue;
      else if ("\n;&|()<>".includes(char) && !this.isAtProcess()) this.operator();
      else {
        this.current.line ||= this.lines.at(this.at);
        this.push(this.word());
      }
    }
    this.finish();
    return this;
  }

  private push(word: string): void {
    const { words } = this.current;
    if (word === "{" && this.opensCommand(words[0] === "function" ? 2 : 0)) {
      const { line } = this.current;
      this.finish();
      this.commands.push({ words: [word], line });
      return;
    }
    if (word === "esac" && words.length === 0) this.awaitsPattern = false;
    words.push(word);
    if (word === "in" && words.at(-3) === "case") {
      this.finish();
      this.awaitsPattern = true;
    }
  }

  private opensCommand(skipped = 0): boolean {
    const { words } = this.current;
    return words.length < 8 && words.slice(skipped).every((word) => OPENS_COMMAND.test(word));
  }

  private test(): boolean {
    const line = this.lines.at(this.at);
    const test = !this.awaitsPattern && this.opensCommand(this.current.words[0] === "for" ? 1 : 0) && this.take(TEST);
    if (!test) return false;
    this.substitutions(test);
    this.current.line ||= line;
    this.current.words.push("[[", test.slice(2, -2));
    return true;
  }

  private isAtProcess(): boolean {
    return this.text[this.at + 1] === "(" && "<>".includes(this.text[this.at] as string);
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
      command.words.push(`${command.words.pop()}${this.array()}`);
      return;
    }
    if (this.awaitsPattern && char !== "\n") {
      this.current = { words: [], line: 0 };
      this.awaitsPattern = char !== ")";
      return;
    }
    if (char === ";" && ";&".includes(this.text[this.at] ?? " ")) this.awaitsPattern = true;
    // In a script that is read by the line, what stands before a lone `)` is a pattern too.
    if (char === ")" && this.subshells === 0) command.words = [];
    if (char === "(" && command.words.length > 0 && this.take(/[ \t]{0,8}\)/y)) {
      command.words = ["function", command.words.at(-1) as string];
      this.finish();
      return;
    }
    if (char === "(") this.subshells++;
    if (char === ")" && this.subshells > 0) this.subshells--;
    const isPipe = char === "|" && this.text[this.at] !== "|" && this.text[this.at - 2] !== "|";
    if (command.words.length > 0 || char !== "\n") this.finish();
    // Of a subshell, the last command stands for all.
    if (isPipe) this.current.source = command.words.length > 0 ? command : this.commands.at(-1);
    if (char === "\n") this.documents();
  }

  /** An array is taken as one value with spaces. */
  private array(): string {
    const words: string[] = [];
    while (this.at < this.text.length) {
      if (this.take(BLANKS) || this.take(/\n/y)) continue;
      const word = this.word();
      if (word === "") break;
      words.push(word);
    }
    this.isCutShort ||= !this.take(/\)/y);
    return words.join('" "') || '""';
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
    else if (operator.startsWith("<<")) this.awaited.push([this.current, target]);
    else if (!operator.endsWith("&") && target !== "/dev/null") this.current.output = target;
  }

  private documents(): void {
    for (const [command, written] of this.awaited.splice(0)) {
      const marker = written.replace(/["'\\]/g, "");
      const [start, line] = [this.at, this.lines.at(this.at)];
      let end = this.at;
      while (end < this.text.length && this.take(LINE)?.trim() !== marker) end = this.at;
      this.isCutShort ||= end >= this.text.length;
      command.document = { text: this.text.slice(start, end), line, ...(marker !== written && { isLiteral: true }) };
    }
  }

  private word(): string {
    const start = this.at;
    if (this.isAtProcess()) return this.process();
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

  /** `<(a)` is given as `$(a)`: as a redirection's target, that too stands for what `a` prints. */
  private process(): string {
    const end = endOfNested(this.text, this.at);
    this.isCutShort ||= end < 0;
    const word = `$${this.text.slice(this.at + 1, end < 0 ? undefined : end)}`;
    this.substitutions(word);
    this.at += word.length;
    return word;
  }

  private substitutions(part: string): void {
    for (const substitution of substitutionsOf(part)) {
      const inner = parseShell(scriptOf(substitution), this.lines.at(this.at), this.depth + 1);
      for (const command of inner) this.commands.push(command);
    }
  }
}
