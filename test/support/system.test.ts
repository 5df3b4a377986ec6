import { expect, test } from "vitest";
import { fixture, runGuest } from "./system.ts";

test("the quick tier refuses a fixture and a guest by name", async () => {
  await expect(fixture("debian12")).rejects.toThrow('fixture("debian12") is not for the quick tier');
  expect(() => runGuest("true")).toThrow("runGuest() is not for the quick tier");
});
