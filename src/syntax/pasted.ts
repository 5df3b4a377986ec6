import { type Line, meaningfulLines } from "../support/text.ts";

const PROMPTS = [
  /^\S*[@:~\]]\S*\s*[#$%>](\s|$)|^\[.*\][#$%]|^[$%>\u276f](\s|$)|^PS .*>/,
  // Such as `host [~]$`, `bash-5.2$` and `(venv) pi@board:~$`, but not what may be a name and its comment.
  /^(?![\w-]+#\s+\S)([^\s#]+\s){0,3}[^\s#]+[#$%](\s|$)/,
  // Such as `/ #`, `host ~ #` and `(venv) pi@board:~ $`.
  /^([^\s#]+\s){0,2}([^\s#]*:)?[~/[]\S*\s[#$%>\u276f](\s|$)/,
];
const DECORATION = /^(```|[-=_\s]+$)/;
/** What the kernel and systemd print on a serial console, at any moment. */
const CONSOLE_MESSAGE = /(<\d>)?\[\s{0,8}\d{1,10}\.\d{1,9}\].*|\[( {2}OK {2}|FAILED|DEPEND| TIME )\].*/;
const QUOTE_MARKS = /^\s*(>\s*){1,8}/;

/**
 * The lines of a command's output, without what gets copied with it: prompts, rules, code fences, a mail's quote marks
 * and the console's messages. `isWhole` tells a complete line of that command from a piece of one.
 */
export function pastedLines(text: string, isWhole: (line: string) => boolean): Line[] {
  const lines = withoutMessages(unquoted(text.split("\n"), isWhole), isWhole);
  return meaningfulLines(lines.join("\n")).filter(
    ({ text: line }) => isWhole(line) || !(isPrompt(line) || DECORATION.test(line)),
  );
}

function isPrompt(line: string): boolean {
  return PROMPTS.some((prompt) => prompt.test(line.slice(0, 200)));
}

/** `>` is also a prompt, so it is a quote mark only where the output itself has it. */
function unquoted(lines: string[], isWhole: (line: string) => boolean): string[] {
  const bare = lines.map((line) => line.replace(QUOTE_MARKS, ""));
  const marked = bare.filter((line, index) => line !== lines[index] && line.trim() !== "");
  const isQuoted =
    marked.some((line) => isWhole(line.trim())) || marked.length * 2 > bare.filter((line) => line.trim()).length;
  return isQuoted ? bare : lines;
}

/** A message may land within a line, whose rest then follows it. Every line keeps its number. */
function withoutMessages(lines: readonly string[], isWhole: (line: string) => boolean): string[] {
  const clean: string[] = [];
  let broken: number | undefined;
  for (const line of lines) {
    const own = line.replace(CONSOLE_MESSAGE, "");
    const head = broken === undefined ? "" : (clean[broken] as string);
    const isRest = broken !== undefined && !(isWhole(head.trim()) && isWhole(own.trim()));
    if (isRest) clean[broken as number] = head + own;
    clean.push(isRest ? "" : own);
    if (own === line) broken = undefined;
    else if (!isRest && own.trim() !== "" && !isPrompt(own.trim())) broken = clean.length - 1;
  }
  return clean;
}
