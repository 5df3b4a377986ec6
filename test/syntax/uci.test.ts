import { expect, test } from "vitest";
import { parseUci } from "../../src/syntax/uci.ts";

const valuesOf = (lines) => parseUci(`config a\n${lines}`).sections[0].options.get("k")?.values;

test.for([
  ["option k v # c", ["v"]],
  ["option 'k' \"a b\"", ["a b"]],
  ["option k 'it'\\''s'", ["it's"]],
  ["option k 'a\\'", ["a\\"]],
  ['option k "a\\"#;b"', ['a"#;b']],
  ["option k 'a\n# b'", ["a\n# b"]],
  ["option k a\\\nb\r\n", ["ab"]],
  ["# it's off\n\to k a; l k b", ["a", "b"]],
  ["list k a\noption k b#c", ["b"]],
  ["option k ''", undefined],
])("%j", ([lines, values]) => {
  expect(valuesOf(lines)).toEqual(values);
  expect(parseUci(`config a\n${lines}`).fault).toBeUndefined();
});

test("a section that is named again goes on, and lines are counted through quotes", () => {
  const { sections } = parseUci("package p\nconfig a x\noption i '\n'\nconfig a\nconfig a\nconfig a x\noption j 1");
  expect(sections.map(({ line, options }) => [line, [...options.keys()].join()])).toEqual([
    [2, "i,j"],
    [5, ""],
    [6, ""],
  ]);
  expect(sections[0].options.get("j").line).toBe(8);
});

test.for([
  ["option k v", 1],
  ["config a\nk=v", 2],
  ["config a\n\noption k a b", 3],
  ["config a\noption k 'v\nconfig b", 2],
  ["\0\0\0", 1],
])("%j has a fault", ([text, line]) => expect(parseUci(text).fault?.line).toBe(line));
