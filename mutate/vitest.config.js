import { mkdtempSync } from "node:fs";
import { configDefaults, defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";
import { common } from "../vitest.config.js";
import { lastingThread } from "./lasting-thread.js";

/** A run ends at its first failure, and neighbouring mutants tend to fail the same file. */
class LikeliestFirst extends BaseSequencer {
  static failures = [];

  sort(files) {
    const rank = ({ moduleId }) => LikeliestFirst.failures.lastIndexOf(moduleId);
    return files.toSorted((a, b) => rank(b) - rank(a));
  }
}

export default defineConfig({
  cacheDir: "/tmp/vite",
  plugins: [lastingThread],
  test: {
    include: process.env.MUTATE_TESTS.split(" "),
    exclude: [...configDefaults.exclude, "**/*.real.test.ts"],
    isolate: false,
    setupFiles: ["mutate/setup.js", ...common.setupFiles],
    provide: { tier: "quick", sharedFolder: mkdtempSync("/var/tmp/kmodtrim-test-") },
    testTimeout: common.testTimeout,
    hookTimeout: common.hookTimeout,
    sequence: { sequencer: LikeliestFirst },
    reporters: [
      {
        onTestCaseResult(test) {
          if (test.result().state === "failed") LikeliestFirst.failures.push(test.module.moduleId);
        },
      },
    ],
  },
});
