import fc from "fast-check";
import { expect, test } from "vitest";
import { parseLogOptions, parseLogsFile } from "../../src/emlog/logs.ts";
import { Refusal, UsageError } from "../../src/support/errors.ts";

test.for([
  ["/var/log/app:64", { path: "/var/log/app", kib: 64, mode: 0o660, uid: 0 }],
  ["/a//./b c:010:640:33", { path: "/a/b c", kib: 10, mode: 0o640, uid: 33 }],
  ["/a:1048575::7", { path: "/a", kib: 1048575, mode: 0o660, uid: 7 }],
  ["/a:1:0", { path: "/a", kib: 1, mode: 0, uid: 0 }],
])("--log %s", ([text, log]) => {
  expect(parseLogOptions([text, text])).toEqual([log]);
});

test.for([
  ["", "size is missing"],
  ["/a", "size is missing"],
  ["a:8", "not absolute"],
  ["/a:0", "from 1 to 1048575"],
  ["/a:1048576", "from 1 to 1048575"],
  ["/a:64K", "plain number of KiB"],
  ["/a:b:64", 'size "b"'],
  ["/a:8:999", "octal"],
  ["/a:8:17777", "octal"],
  ["/a:8:600:root", "user's number"],
  ["/a:8:600:4294967295", "user's number"],
  ["/a:8:600:0:0", "too many parts"],
  ["/a\n/b:8", "control character"],
  ["/a/../b:8", ".."],
  ["/var/log/:8", "names a folder"],
  ["/dev//null:8", "system's own"],
  ["/dev/emlog:8", "system's own"],
  ["/proc/x:8", "system's own"],
  [`/${"é".repeat(128)}:8`, "too long"],
])("--log %j is refused: %s", ([text, cause]) => {
  expect(() => parseLogOptions([text])).toThrow(UsageError);
  expect(() => parseLogOptions([text])).toFailWith(cause);
});

test("one path in two ways is refused", () => {
  expect(() => parseLogOptions(["/a:8", "//a:9"])).toFailWith("given twice");
});

test("a bad line of emlog.conf is named", () => {
  expect(() => parseLogsFile("# mine\n/a:8\n/b\n", "emlog.conf")).toFailWith(
    /^emlog.conf:3: "\/b": the size is missing/,
  );
});

test("any text is either read or refused", () => {
  const unit = fc.constantFrom(..."/:.#08a \n\0é");
  fc.assert(
    fc.property(fc.string({ unit }), (text) => {
      try {
        return parseLogsFile(`/${text}`, "emlog.conf").every((line) => typeof line === "string" || line.kib > 0);
      } catch (error) {
        return error instanceof Refusal;
      }
    }),
    { numRuns: 2000 },
  );
});
