import { readFileSync } from "node:fs";
import { relative } from "node:path";

const TICKS_PER_SECOND = 100;

/** The seconds of CPU that this process has used, with all the programs that it has waited for. */
export function cpuSeconds() {
  const fields = readFileSync("/proc/self/stat", "latin1").split(") ").at(-1).split(" ");
  // utime, stime, cutime and cstime
  return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS_PER_SECOND;
}

/** Ends a run with what each file cost. Its time on the clock includes waiting for a core or for its guest's turn. */
export class TimesReporter {
  onTestRunEnd(modules) {
    const rows = modules
      .map((module) => ({
        cpu: module.meta().cpuSeconds ?? 0,
        clock: module.diagnostic().duration / 1000,
        name: relative(process.cwd(), module.moduleId),
      }))
      .sort((a, b) => b.cpu - a.cpu);
    const total = (key) => rows.reduce((sum, row) => sum + row[key], 0);
    const lines = [...rows, { cpu: total("cpu"), clock: total("clock"), name: "all" }].map(
      ({ cpu, clock, name }) => `${cpu.toFixed(1).padStart(8)}${clock.toFixed(1).padStart(9)}  ${name}`,
    );
    console.log(["   CPU s  clock s  file", ...lines, ""].join("\n"));
  }
}
