import { statSync } from "node:fs";
import { megabytes, printable } from "./text.ts";
import { step } from "./trace.ts";

const QUIET_MS = 500;
const REDRAW_MS = 200;
const ERASE_LINE = "\x1b[K";

let writeLine: ((line: string) => void) | undefined;

/** The command line turns this on, and the library stays silent. */
export function announceTo(writer: (line: string) => void): void {
  writeLine = writer;
}

/** Tells of a stage in work that takes minutes, so that a build's log shows it too. */
export function announce(line: string): void {
  if (writeLine && isTerminal()) process.stderr.write(ERASE_LINE);
  writeLine?.(line);
}

const isTerminal = (): boolean => process.stderr.isTTY && process.env.TERM !== "dumb";

/**
 * Shows `label` on a terminal while `work` runs, if that takes long enough to wonder about. `measure` says how far
 * it is; without one, the seconds are counted. Anywhere but on a terminal nothing is written.
 */
export function withProgress<T>(label: string, work: () => Promise<T>, measure?: () => string): Promise<T> {
  return step(label, () => showProgress(label, work, measure));
}

async function showProgress<T>(label: string, work: () => Promise<T>, measure?: () => string): Promise<T> {
  const terminal = process.stderr;
  if (!isTerminal()) return work();
  const start = Date.now();
  let isShown = false;
  const erase = (): void => {
    if (isShown) terminal.write(ERASE_LINE);
  };
  const timer = setInterval(() => {
    const elapsed = Date.now() - start;
    if (elapsed < QUIET_MS) return;
    const state = `: ${measure?.() ?? `${Math.floor(elapsed / 1000)} s`}`;
    const room = Math.max(0, (terminal.columns || 80) - state.length - 1);
    // The cursor goes back to the start, so that a warning overwrites the line.
    terminal.write(`${printable(label).slice(0, room)}${state}${ERASE_LINE}\r`);
    isShown = true;
  }, REDRAW_MS);
  process.once("exit", erase);
  try {
    return await work();
  } finally {
    clearInterval(timer);
    process.off("exit", erase);
    erase();
  }
}

/** The measure of work that fills a file to a size not known before. */
export function sizeSoFar(path: string): string {
  return megabytes(statSync(path, { throwIfNoEntry: false })?.size ?? 0);
}

export function percent(done: number, total: number): string {
  return `${Math.min(100, Math.floor((100 * done) / Math.max(total, 1)))}%`;
}
