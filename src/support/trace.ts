import { shellWord } from "./text.ts";

let write: ((line: string) => void) | undefined;

/** Turns on `--debug`. */
export function traceTo(writer: (line: string) => void): void {
  write = writer;
}

export const isTracing = (): boolean => write !== undefined;

export function trace(message: string): void {
  write?.(`debug: ${message}`);
}

/** Does one step of a command, and traces it with its time, also when it fails. */
export async function step<T>(name: string, work: () => T | Promise<T>): Promise<T> {
  if (!write) return work();
  const start = performance.now();
  trace(`start ${name}`);
  try {
    return await work();
  } finally {
    trace(`end ${name} (${Math.round(performance.now() - start)} ms)`);
  }
}

export function traceTool(command: string, args: readonly string[]): void {
  if (write) trace(`run ${[command, ...args].map(shellWord).join(" ")}`);
}
