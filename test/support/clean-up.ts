import { afterAll, vi } from "vitest";
import { cleanUpFile } from "./system.ts";
import { cpuSeconds } from "./times.ts";

const cpuBefore = cpuSeconds();

// biome-ignore lint/correctness/noEmptyPattern: Vitest reads from this pattern which fixtures a hook wants
afterAll(async ({}, file) => {
  vi.unstubAllEnvs();
  await cleanUpFile();
  file.meta.cpuSeconds = cpuSeconds() - cpuBefore;
});
