import { expect, test } from "vitest";
import { decodeText } from "../../src/support/text.ts";

test.each([
  ["Latin-1", "f\xfcr \xe4\xf6", "für äö"],
  ["UTF-8 with a Latin-1 byte", "f\xfcr z\xc3\xa4hler \xe2\x82\xac", "für zähler €"],
  ["what only looks like UTF-8", "\xed\xa0\x80", "\xed\xa0\x80"],
  ["any line end", "a\r\nb\r\r\nc\r\rd\n", "a\nb\nc\n\nd\n"],
  ["a flood of returns", `${"\r".repeat(3e6)}a`, `${"\n".repeat(3e6)}a`],
])("text is decoded: %s", (_, bytes, text) => {
  expect(decodeText(Buffer.from(bytes, "latin1")) === text).toBe(true);
});
