import { expect, test } from "vitest";
import { descendants, parseYaml } from "../../src/syntax/yaml.ts";

const flat = (text) => descendants(parseYaml(text)).map(({ line, key, text }) => `${line} ${key}=${text}`);

test.each([
  ["a:\n  b: 1 # c: 2\n  d: [x, 'y: z']", ["1 a=", "2 b=1", "3 d=", "3 =x", "3 =y: z"]],
  ["a: &m gre\nb:\n  *m", ["1 a=gre", "2 b=gre"]],
  ["a: |\n  b: 1\n---\nc: no", ["1 a=b: 1\n", "4 c=no"]],
  ["a: &a [*a]", ["1 a=", "1 ="]],
])("reads %j", (text, entries) => {
  expect(flat(text)).toEqual(entries);
});

test("aliases do not multiply", () => {
  const levels = Array.from({ length: 40 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}]`);
  expect(flat(["a0: &a0 x", ...levels].join("\n"))).toHaveLength(121);
});

test.each([
  ["a broken file", "a: 1\nb: {c", 2],
  ["deep nesting", "[".repeat(20_000), 1],
  ["a huge file", "a: 1\n".repeat(300_000), 1],
])("%s is a fault with a line", (_, text, line) => {
  expect(parseYaml(text).fault?.line).toBe(line);
});
