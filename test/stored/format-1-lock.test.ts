// The file in format-1-lock/ has every kind of line that came with `--lock`. Never edit it.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { formatLock, parseLock } from "../../src/report/lock/file.ts";

test("a lock of format 1 reads whole", () => {
  const text = readFileSync(join(import.meta.dirname, "format-1-lock/kmodtrim.lock"), "utf8");
  const lock = parseLock(text, "lock");
  const names = (things) => [...things.keys()];
  expect(lock.kernels.map(({ label, modules, builtIn }) => [label, names(modules), names(builtIn)])).toEqual([
    ["6.1.*-spare", ["configured", "named", "uart"], []],
    ["6.1.*-test", ["configured", "uart"], ["inside"]],
  ]);
  expect([...lock.kernels[0].answers]).toEqual([["former", ["named"]]]);
  expect(names(lock.files.firmware)).toEqual(["café #1.bin", "uart.bin"]);
  expect(names(lock.files["device-tree"])).toEqual(["board.dtb"]);
  expect(formatLock(lock)).toBe(text);
});
