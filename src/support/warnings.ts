import type { Warn } from "./errors.ts";

/** Gathers warnings, each once, and hands them to `also` as they come. */
export function collectWarnings(also?: Warn): { warnings: string[]; warn: Warn } {
  const seen = new Set<string>();
  const warnings: string[] = [];
  const warn: Warn = (message) => {
    if (seen.has(message)) return;
    seen.add(message);
    warnings.push(message);
    also?.(message);
  };
  return { warnings, warn };
}
