import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { fixtureRoot } from "../../support/hardware.ts";
import { MODELS, modelListing } from "../../support/model.ts";
import { checkout, must } from "../../support/system.ts";

// Every quick file that uses `onBothKernels` runs again here, where that gives it the real root and kernels.
const TESTS = join(checkout, "test");
const files = readdirSync(TESTS, { recursive: true })
  .filter((name) => /(?<!\.real)\.test\.ts$/.test(name))
  .filter((name) => readFileSync(join(TESTS, name), "utf8").includes("onBothKernels("));
for (const name of files.sort()) describe(name, () => import(join(TESTS, name)).then(() => {}));

test.each(Object.entries(MODELS))("the model of Linux %s agrees with the kernel of %s", async (linux, name) => {
  const script = join(checkout, "fixtures/models/list-kernel.js");
  const listings = [modelListing(linux), await must(process.execPath, [script, await fixtureRoot(name)])];
  const [model, real] = listings.map((text) => new Set(text.match(/^\w.*/gm)));
  const differing = [...model, ...real].filter((line) => !(model.has(line) && real.has(line)));
  expect(real.size).toBeGreaterThan(700);
  // A point release changes a few modules; the script's first lines say how to renew the listing.
  expect(differing.length, differing.join("\n")).toBeLessThan(real.size / 10);
});
