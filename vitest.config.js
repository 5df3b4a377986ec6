import { defineConfig } from "vitest/config";
import { GuestsApart } from "./test/support/sequencer.ts";
import { TimesReporter } from "./test/support/times.ts";

const REAL = "test/**/*.real.test.ts";
const setupFiles = ["test/support/matchers.ts", "test/support/clean-up.ts"];

/** What the benchmarks and the fuzzers share with the tests. */
export const common = {
  maxWorkers: 2,
  setupFiles,
  globalSetup: "test/support/build.ts",
  // A test may wait for a fixture to be built, or for its turn to run a guest.
  testTimeout: 20 * 60_000,
  hookTimeout: 30 * 60_000,
};

// The program is built once, for both tiers.
const { globalSetup, maxWorkers, ...each } = common;
// Loading the source anew for every file would cost more than most files do.
const tier = (name, options) => ({ test: { ...each, name, isolate: false, provide: { tier: name }, ...options } });

export default defineConfig({
  test: {
    globalSetup,
    // Two workers are often waiting for their turn to run a guest.
    maxWorkers: maxWorkers + 2,
    reporters: ["default", new TimesReporter()],
    sequence: { sequencer: GuestsApart },
    projects: [
      tier("quick", {
        include: ["test/**/*.test.ts"],
        exclude: [REAL],
        testTimeout: 120_000,
        hookTimeout: 120_000,
      }),
      tier("real", { include: [REAL] }),
    ],
  },
});
