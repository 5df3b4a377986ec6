import { join } from "node:path";
import { afterEach, expect, test, vi } from "vitest";
import { cached } from "../../src/emlog/build.ts";
import { scratch } from "../support/system.ts";

afterEach(() => vi.unstubAllEnvs());

async function build(cache, name, text) {
  vi.stubEnv("XDG_CACHE_HOME", cache);
  const warn = vi.fn();
  const bytes = await cached(name, [], async () => Buffer.from(text), warn);
  return [bytes.toString(), ...warn.mock.calls.map(([code]) => code)];
}

test("the cache's folders are made once, and a build is used again", async () => {
  const cache = join(scratch(), "new/cache");
  expect(await build(cache, "a", "first")).toEqual(["first"]);
  expect(await build(cache, "b", "other")).toEqual(["other"]);
  expect(await build(cache, "a", "second")).toEqual(["first"]);
});

test("a cache in a folder that can't have new ones only warns", async () => {
  expect(await build("/proc/absent", "a", "built")).toEqual(["built", "emlog-not-cached"]);
});
