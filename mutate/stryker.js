// Runs Stryker on each part of the core. Start it through scripts/mutate.sh, which keeps the mutated code from the machine.
import { readdirSync } from "node:fs";
import { Stryker } from "@stryker-mutator/core";

/**
 * A file belongs to the first part that matches it. A mutant that survives runs every test that reaches it, so a part
 * has only the quick tests of its own subject. List no test that only a guard keeps from the running machine.
 */
const PARTS = [
  [
    "kernels",
    /^src\/plan\/(decide|kernel)/,
    "test/{plan/{kernels,linked-modules,history},needs/hardware/registered}.test.ts",
  ],
  ["warnings", /^src\/plan\/(checks|warnings)/, "test/plan/{paths,warnings}.test.ts"],
  ["absence", /^src\/plan\/(absence|lost)/, "test/plan/{absence,warnings}.test.ts"],
  ["features", /^src\/plan\/features/, "test/plan/{features,blacklist}.test.ts"],
  ["root", /^src\/plan\/root/, "test/root/plan.test.ts"],
  ["closure", /^src\/plan\//, "test/plan/{closure,blacklist,paths,reasons}.test.ts"],
  ["active", /^src\/selection\/active\//, "test/{active/*,stored/format-1}.test.ts"],
  ["selection", /^src\/selection\//, "test/{selection/*,stored/format-1,plan/paths}.test.ts"],
  ["image", /^src\/image\/tree\//, "test/image/{changes,directory,links,reading,tar}.test.ts"],
];

const partOf = (file) => PARTS.find(([, sources]) => sources.test(file))?.[0];
const core = readdirSync("src", { recursive: true })
  .map((path) => `src/${path}`)
  .filter((file) => file.endsWith(".ts") && partOf(file));

/** The core's files in a folder, or one file with the lines that were named. */
function filesOf(word) {
  const [path] = word.split(":");
  const files = core.includes(path) ? [word] : core.filter((file) => file.startsWith(path.replace(/\/?$/, "/")));
  if (files.length > 0) return files;
  console.error(`${word} is no file or folder of the parts in mutate/stryker.js`);
  process.exit(2);
}

const chosen = process.argv.length > 2 ? process.argv.slice(2).flatMap(filesOf) : core;
for (const [name, , tests] of PARTS) {
  const files = chosen.filter((file) => partOf(file) === name);
  if (files.length === 0) continue;
  process.env.MUTATE_TESTS = process.env.TESTS || tests;
  await new Stryker({
    mutate: files,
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
