// The shell commands in the configuration files of other programs, each with the number of its line.
import { type Line, shellWord } from "../support/text.ts";
import { continuedLines, LineCounter } from "./lines.ts";

const APT_TOKEN = /"[^"\n]*"|\/\/.*|#.*|\/\*(?:[^*]|\*(?!\/)){0,4096}(?:\*\/)?|[{};]|[\w:-]+/g;

/** Each has the line that opens it. */
export function logrotateScripts(text: string): Line[] {
  const scripts: Line[] = [];
  let open: Line | undefined;
  for (const [index, line] of text.split("\n").entries()) {
    if (/^\s*endscript\b/.test(line)) open = undefined;
    else if (open) open.text += `${line}\n`;
    else if (/^\s*((pre|post)rotate|(first|last)action|preremove)\b/.test(line)) {
      open = { number: index + 1, text: "" };
      scripts.push(open);
    }
  }
  return scripts;
}

/** The commands that a file of apt.conf runs before or after an update or dpkg, as in `DPkg::Post-Invoke { "a"; };`. */
export function aptCommands(text: string): Line[] {
  const commands: Line[] = [];
  const lines = new LineCounter(text);
  /** For each open brace, whether it is such a list. */
  const lists: boolean[] = [];
  let isHook = false;
  for (const { 0: token, index } of text.matchAll(APT_TOKEN)) {
    if (token.startsWith('"')) {
      if (isHook || lists.at(-1)) commands.push({ number: lines.at(index), text: token.slice(1, -1) });
    } else if (!/^[/#]/.test(token)) {
      if (token === "{") lists.push(isHook);
      else if (token === "}") lists.pop();
      isHook = /(pre|post)-invoke/i.test(token);
    }
  }
  return commands;
}

export function sudoCommands(text: string): Line[] {
  return found(text, /[=:,)]\s*(\/[^,]+)/g, (line) => !line.startsWith("Defaults"));
}

/** What follows the options of pam_exec. */
export function pamCommands(text: string): Line[] {
  const lines = text.includes("pam_exec") ? found(text, /pam_exec\.so(\s.*)/g) : [];
  // Brackets make one word of a path with blanks.
  return lines.flatMap(({ number, text: words }) => {
    const command = /\s(\[?\/.*)/.exec(words)?.[1];
    return command ? { number, text: command.replace(/^\[([^\]]*)\]/, (_, path: string) => shellWord(path)) } : [];
  });
}

export function sshdCommands(text: string): Line[] {
  return found(text, /^(?:Force|AuthorizedKeys|AuthorizedPrincipals)Command[\s=]+(.*)/gi);
}

/** In authorized_keys, a key may be bound to one command. */
export function sshKeyCommands(text: string): Line[] {
  return found(text, /(?:^|,)command="([^"]*(?:(?<=\\)"[^"]*)*)"/gi).map((line) => ({
    ...line,
    text: line.text.replaceAll('\\"', '"'),
  }));
}

/** The first group of each match in the lines that say something. */
function found(text: string, pattern: RegExp, counts: (line: string) => boolean = () => true): Line[] {
  return continuedLines(text, { dropsComments: true })
    .filter((line) => counts(line.text))
    .flatMap(({ number, text: line }) =>
      Array.from(line.matchAll(pattern), ([, command = ""]) => ({ number, text: command })),
    );
}
