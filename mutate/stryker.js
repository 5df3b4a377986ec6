// Runs Stryker on each part of the core. Start it through scripts/mutate.sh, which keeps the mutated code from the machine.
import { Stryker } from "@stryker-mutator/core";

const filesIn = (folder, names) => names.split(" ").map((name) => `${folder}/${name}.ts`);

/**
 * A mutant that survives runs every test that reaches it, so each part has only the quick tests of its own subject.
 * List no test that a guard alone keeps from the running machine.
 */
const PARTS = {
  closure: {
    sources: filesIn("src/plan", "closure kernel outcome"),
    tests: "test/plan/{closure,blacklist,paths}.test.ts",
  },
  kernels: {
    sources: filesIn("src/plan", "decide history links"),
    tests: "test/plan/{kernels,linked-modules,history}.test.ts",
  },
  warnings: { sources: filesIn("src/plan", "checks warnings"), tests: "test/plan/{paths,warnings}.test.ts" },
  absence: { sources: filesIn("src/plan", "absence lost"), tests: "test/plan/{absence,lost}.test.ts" },
  features: { sources: filesIn("src/plan", "features what-if"), tests: "test/plan/{features,blacklist}.test.ts" },
  root: { sources: ["src/plan/root/", ...filesIn("src/plan", "root root-links")], tests: "test/root/plan.test.ts" },
  active: { sources: ["src/selection/active/"], tests: "test/{active/*,stored/format-1}.test.ts" },
  selection: {
    sources: filesIn("src/selection", "config-file merge observation options schemas setting stored"),
    tests: "test/{selection/*,stored/format-1,plan/paths}.test.ts",
  },
  image: {
    sources: filesIn("src/image", "image pending links listing modes"),
    tests: "test/image/{changes,directory,links,reading,tar}.test.ts",
  },
};

const named = process.argv.slice(2);
const isIn = ({ sources }, file) => sources.some((source) => file.startsWith(source));
const stray = named.find((file) => !Object.values(PARTS).some((part) => isIn(part, file)));
if (stray) throw new Error(`${stray} is in no part of mutate/stryker.js`);

for (const [name, part] of Object.entries(PARTS)) {
  const files = named.length > 0 ? named.filter((file) => isIn(part, file)) : part.sources;
  if (files.length === 0) continue;
  process.env.MUTATE_TESTS = process.env.TESTS || part.tests;
  await new Stryker({
    mutate: files.map((file) => file.replace(/\/$/, "/**/*.ts")),
    mutator: { excludedMutations: process.env.STRINGS ? [] : ["StringLiteral"] },
    ignoreStatic: true,
    testRunner: "vitest",
    plugins: [import.meta.resolve("@stryker-mutator/vitest-runner")],
    vitest: { configFile: "mutate/vitest.config.js", related: false },
    concurrency: 1,
    // A busy machine must not pass for an endless loop.
    timeoutMS: 10_000,
    timeoutFactor: 2,
    dryRunTimeoutMinutes: 20,
    tempDirName: "/tmp/stryker",
    ignorePatterns: ["/build"],
    // Stryker would rewrite this file through TypeScript's API, which version 7 doesn't have.
    tsconfigFile: "none",
    disableTypeChecks: false,
    reporters: ["progress-append-only", "clear-text", "html", "json"],
    clearTextReporter: { reportTests: false, logTests: false },
    htmlReporter: { fileName: `build/mutation/${name}.html` },
    jsonReporter: { fileName: `build/mutation/${name}.json` },
  }).runMutationTest();
}
