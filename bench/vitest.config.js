import { defineConfig } from "vitest/config";
import { common } from "../vitest.config.js";

export default defineConfig({
  test: { ...common, include: ["bench/*.bench.ts"], maxWorkers: 1, disableConsoleIntercept: true },
});
