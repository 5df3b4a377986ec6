import { forEachChild, parse } from "unbash";
import { expect, test } from "vitest";
import { parseShell } from "../../src/syntax/shell/parse.ts";

const isProbe = (words) => words.includes("modprobe");
const scanned = (text) =>
  parseShell(text)
    .map(({ words }) => words)
    .filter(isProbe)
    .map((words) => words.slice(words.indexOf("modprobe")));

/** The same from a full parser of Bash. */
function parsed(text) {
  const found = [];
  const visit = (node) => {
    forEachChild(node, visit);
    if (node.type === "Command" && node.name) found.push([node.name, ...node.args].map((word) => word.text));
  };
  visit(parse(text));
  return found.filter(isProbe);
}

test.each([
  "if a; then modprobe a; elif b; then modprobe b 2>&1; else modprobe c >/dev/null; fi",
  "case $1 in a|b) modprobe a;; (c) modprobe c;; esac",
  'x="$(modprobe "a b" `modprobe c`)" # modprobe d',
  "case $1 in\n modprobe|b) x=$(\n # it's\n modprobe a\n);;\n c|modprobe) ;;\nesac",
  "[[ a && modprobe == $(modprobe a) ]] || (( modprobe > 1 )); diff <(modprobe b) c",
  "function f { modprobe a; }; x=`a \\`modprobe b\\``",
  "cat <<-'E' && modprobe a\n\tmodprobe b\n\tE\nf() { modprobe \\\n c; }",
])("the scanner finds the calls that unbash finds in %j", (text) => {
  expect(scanned(text).sort()).toEqual(parsed(text).sort());
});

test.each(
  ['echo "a', "echo it's", "cat <<E", "a $(", "fi", `a ${"$(".repeat(10_000)}`].map((one) => [one.slice(0, 12), one]),
)("%j hides no later line", (_, text) => expect(scanned(`${text}\nmodprobe a\n`)).toEqual([["modprobe", "a"]]));
