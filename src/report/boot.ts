import { restoreCommand } from "../plan/absence.ts";
import { plural, someOf } from "../support/text.ts";
import { worked } from "../verify/boot/outcome.ts";
import type { BootResult, BootRun, Difference, ModuleRequest } from "../verify/boot/types.ts";

const CAUSES = { pruned: "a prune removed its module", absent: "no module answers", error: "its module did not load" };

export function bootLines(result: BootResult): string[] {
  const { against } = result;
  return [
    ...statusLines(result),
    ...requestLines(result.requests),
    ...result.notes.map((note) => `  note: ${note}`),
    ...(against ? [...statusLines(against, false), ...differenceLines(result, against)] : []),
    result.passed ? "Passed." : "Failed.",
  ];
}

function statusLines(run: BootRun, showsOutput = true): string[] {
  const { up, problem, failedUnits, workload } = run;
  const quote = (lines: string[] = []): string[] => lines.map((line) => `    | ${line}`);
  const root = run.root === "memory" ? "root in memory" : `${run.root} disk`;
  return [
    `${run.image} ${up ? "came up" : "did not come up"} (kernel ${run.kernel}, ${run.machine}${run.uefi ? " with UEFI" : ""}, ${root})`,
    ...(workload
      ? [
          `  workload: ${workload.status === null ? "did not finish" : workload.status === 0 ? "succeeded" : `failed with status ${workload.status}`}`,
          ...(showsOutput || workload.status !== 0 ? quote(workload.output) : []),
        ]
      : []),
    ...(problem ? [`  ${problem}`, ...quote(run.console)] : []),
    ...(failedUnits.length > 0 ? [`  failed units: ${failedUnits.join(", ")}`] : []),
  ];
}

function requestLines(requests: readonly ModuleRequest[]): string[] {
  const own = requests.filter(({ device }) => !device);
  const width = Math.min(32, Math.max(0, ...own.map(({ request }) => request.length)));
  const section = (title: string, rows: ModuleRequest[]): string[] =>
    rows.length === 0
      ? []
      : [
          `  ${title}:`,
          ...rows.map(({ request, count, failed, by, cause }) => {
            const why = cause ? `; ${CAUSES[cause]}${failed < count ? ` (${failed} of ${count})` : ""}` : "";
            return `    ${request.padEnd(width)}  ${plural(count, "time")}, by ${by.join(", ")}${why}`;
          }),
        ];
  const driverless = requests.filter(({ device, failed }) => device && failed > 0).length;
  return [
    ...section(
      "module requests that failed",
      own.filter(({ failed }) => failed > 0),
    ),
    ...section(
      "module requests made more than once",
      own.filter(({ failed }) => failed === 0),
    ),
    ...(driverless > 0
      ? [`  ${driverless} of QEMU's own devices found no module, which is no fault; --json lists them`]
      : []),
  ];
}

function differenceLines(result: BootResult, against: BootRun & Difference): string[] {
  const { keep, qemuDrivers } = against;
  const lines: string[] = [];
  if (qemuDrivers.length > 0)
    lines.push(`  loaded only for QEMU's hardware, so not counted: ${someOf(qemuDrivers, 20)}`);
  if (!worked(against)) {
    lines.push(`${against.image} fails too, so this is not the prune's doing alone, and the comparison is incomplete.`);
  }
  if (keep.length > 0) {
    lines.push(
      "To close the difference, prune the unpruned image again with:",
      `  --keep ${keep.join(",")}`,
      `or bring ${keep.length > 1 ? "them" : "it"} back with: ${restoreCommand({ path: result.image }, keep, against.image)}`,
    );
  } else if (worked(against)) {
    const next = result.passed ? "" : " Look for another cause with kmodtrim check.";
    lines.push(`${result.image} has every module that ${against.image} needed.${next}`);
  }
  return lines;
}
