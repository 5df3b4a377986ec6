// systemd and udev run a command with no shell. These write one as the shell would have it.

const WORD = /(?:[^ \t"'\\]+|\\.?|"[^"]*(?:(?<=\\)"[^"]*)*"|'[^']*'|["'])+/gs;

/** Bytes written as `\xc3\xb6`. */
export const withBytes = (text: string): string =>
  text.replace(/(?:\\x[\da-f]{2})+/gi, (run) => Buffer.from(run.replace(/\\x/gi, ""), "hex").toString());

/** In a path, what is special to the shell is a character like any other, and C's escapes stand for theirs. */
export function asShellCommand(command: string): string {
  if (!/[&|;()<>`\\]/.test(command)) return command;
  return command.replace(WORD, (word) => {
    const [, , path] = /^(["']?)(\/[^"']*)\1$/.exec(word) ?? [];
    // A quoted word with blanks may as well be the code of `sh -c`, and a `;` at the end parts two commands.
    if (path === undefined || /[ \t]|;$/.test(path)) return word;
    const plain = withBytes(path.replace(/\\(s|040)/g, " ").replaceAll("\\t", "\t"));
    return `"${plain.replace(/["`\\]/g, "\\$&")}"`;
  });
}
