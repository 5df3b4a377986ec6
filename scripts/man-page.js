// Usage: node scripts/man-page.js kmodtrim|limopack
// Prints a program's manual page, made from its --help so that the two never disagree.
import { execFileSync } from "node:child_process";

const [program] = process.argv.slice(2);
const ask = (...args) => execFileSync(process.execPath, [`dist/${program}.cjs`, ...args], { encoding: "utf8" }).trim();
const escaped = (text) => text.replaceAll("\\", "\\e").replaceAll("-", "\\-").replace(/^[.']/gm, "\\&$&");

const EXAMPLES = /^Examples:\n/m;

/** The items of a help text's lists, each as its term and description. */
function items(help) {
  const lists = help
    .split(EXAMPLES)[0]
    .slice(help.search(/^\S.*:$/m))
    .replace(/^\S.*\n/gm, "");
  return lists
    .split(/\n(?= {2,6}\S)/)
    .map((item) => /^\s*(\S.*?)(?: {2,}|\n)(.*)$/s.exec(item))
    .filter(Boolean)
    .map(([, term, text]) => [
      term,
      text
        .replace(/\[(string|boolean|array|required|default: \[\])\]/g, "")
        .replace(/\s+/g, " ")
        .trim(),
    ]);
}

const list = (entries) => entries.map(([term, text]) => `.TP\n.B ${escaped(term)}\n${escaped(text)}`).join("\n");

const examples = (help) => `.PP\n.nf\n${escaped(help.split(EXAMPLES)[1].replace(/^ +/gm, ""))}\n.fi`;

const help = ask("--help");
const [usage, summary] = help.split("\n\n");
const commands = items(help).filter(([term]) => term.startsWith(`${program} `));
const commandSection = ([term, text]) => {
  const name = term.split(" ")[1];
  const own = ask(name, "--help");
  return `.SS ${escaped(term)}\n${escaped(text)}.\n${list(items(own).filter(([flag]) => !/--(help|version)$/.test(flag)))}\n${examples(own)}`;
};

console.log(`.TH ${program.toUpperCase()} 1 "" "kmodtrim ${ask("--version").replace("Version: ", "")}"
.SH NAME
${program} \\- ${escaped(summary.replace(/\s+/g, " "))}
.SH SYNOPSIS
.B ${escaped(usage)}
${commands.length > 0 ? `.SH COMMANDS\n${commands.map(commandSection).join("\n")}` : `.SH OPTIONS\n${list(items(help))}`}
.SH EXAMPLES
${examples(help)}
.SH EXIT STATUS
0 on success, ${program === "limopack" ? 71 : 1} on a failure or a refusal, 2 on a usage error.
.SH FILES
.I /lib/modules/VERSION/modules.active
.br
.I /var/lib/kmodtrim/
.SH SEE ALSO
.BR ${program === "limopack" ? "kmodtrim" : "limopack"} (1),
.BR depmod (8),
.BR modprobe.d (5),
and the manual in
.IR /usr/share/doc/kmodtrim/ .`);
