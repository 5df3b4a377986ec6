import { expect, test } from "vitest";
import { parseAssignments } from "../../src/syntax/boot-loaders/assignments.ts";
import { definitionsIn } from "../../src/syntax/boot-loaders/environment.ts";
import { parseKernelParameters } from "../../src/syntax/boot-loaders/kernel-parameters.ts";
import { BootVariables } from "../../src/syntax/boot-loaders/variables.ts";

test.each([
  ["setenv a 1; if x; then setenv a 2; fi", "$a-${b}", ["1-${b}", "2-${b}"]],
  ['setenv a 1\nsetenv a "${a},2"', "${a}", ["1", "1,2"]],
  ["l=x y\nc=for a in ${l} z; do echo; done", "${a}", ["x", "y", "z"]],
  ["a=$b\nb=$a", "$a", ["$a"]],
  ["env set -f a 1; setexpr a 1 + 1", "$a", ["1", "${a}"]],
  ["CRC!x=0\0run=setenv a 1\0\0", "$a${b:-2}", ["12"]],
])("after %j, %s", (script, text, expected) => {
  expect(new BootVariables(definitionsIn(script)).expand(text)).toEqual(expected);
});

test("variables that double each other stop at the limit, and say so", () => {
  const variables = new BootVariables(Array.from({ length: 30 }, (_, n) => [`v${n}`, `$v${n + 1}$v${n + 1}`]));
  expect([variables.expand("$v0"), variables.isExhausted]).toEqual([["$v0"], true]);
});

test.each([
  ["A=(a # (it's old)\n 'b') # B=c", [["A", " a  b", 1, false]]],
  ['\nif x; then export A+=" a\n b"; fi', [["A", "${A} a\n b", 2, false]]],
  ["linux /k A=1\nset B=$(cat x)", [["B", "$(cat x)", 2, false]]],
  ["A=(a\nB=b", [["A", " a\nB=b", 1, true]]],
])("the assignments of %j", (text, expected) => {
  expect(parseAssignments(text).map(Object.values)).toEqual(expected);
});

test("a parameter may be in a variable, in quotes, or a lone word", () => {
  const found = parseKernelParameters('X="modules-load=a,"$B quiet rd.iscsi.ibft root=');
  expect(found.map(({ name, value }) => `${name} ${value}`)).toEqual([
    "X modules-load=a,$B",
    "modules_load a,$B",
    "rd.iscsi.ibft 1",
  ]);
});
