import { defineConfig } from "vitest/config";
import { GuestsApart } from "./test/support/sequencer.ts";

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
const tier = (name, options) => ({ test: { ...each, name, provide: { tier: name }, ...options } });

export default defineConfig({
  test: {
    globalSetup,
    // One worker is often waiting for its turn to run a guest.
    maxWorkers: maxWorkers + 1,
    sequence: { sequencer: GuestsApart },
    projects: [
      // Loading the source anew for every file would take a fifth of the time.
      tier("quick", {
        isolate: false,
        include: ["test/**/*.test.ts"],
        exclude: [REAL],
        testTimeout: 120_000,
        hookTimeout: 120_000,
      }),
      tier("real", { include: [REAL] }),
    ],
  },
});
