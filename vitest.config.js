import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.ts"],
    maxWorkers: 2,
    setupFiles: "test/support/matchers.ts",
    globalSetup: "test/support/build.ts",
    // A test may wait for a fixture to be built, or for its turn to run a guest.
    testTimeout: 20 * 60_000,
    hookTimeout: 30 * 60_000,
  },
});
