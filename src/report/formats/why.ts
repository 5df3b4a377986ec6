import type { AskedModule, KernelResult, PlanResult } from "../../plan/result.ts";
import { someOf } from "../../support/text.ts";
import { chainTo, describeReason, describeTwin, describeVetoed, reasonsByName } from "../reasons.ts";

/** Why each module that was asked about stays or goes. */
export function whyLines({ kernels, mode }: PlanResult): string[] {
  return kernels.flatMap((kernel) => {
    const needed = reasonsByName(kernel);
    return kernel.asked.flatMap((module) => [
      ...explain(module, kernel, needed),
      ...modeLines(module, needed.has(module.name), mode),
    ]);
  });
}

/** What "stays" and "goes" come to where a block is in force, or where the mode deletes nothing. */
function modeLines(module: AskedModule, stays: boolean, mode: PlanResult["mode"]): string[] {
  if (module.is !== "file") return [];
  if (module.lift !== undefined) {
    const ends = stays || mode === "rehearse" ? "a new prune lifts that, and so does" : "lift that with";
    return [`  It is blocked now, by kmodtrim's own --mode block; ${ends}: ${module.lift}`];
  }
  if (stays || mode === undefined) return [];
  return [
    `  With --mode ${mode} its file stays, and a prune has it ${mode === "block" ? "blocked" : "logged when it loads"}.`,
  ];
}

function explain(module: AskedModule, kernel: KernelResult, needed: ReturnType<typeof reasonsByName>): string[] {
  const { name } = module;
  const subject = `${name} in ${kernel.version}`;
  if (module.is === "missing") {
    const cause = module.exclusion ? `is missing: ${module.exclusion}` : "was removed by an earlier prune";
    return [`${subject} ${cause}; ${module.advice}`];
  }
  if (module.is !== "file")
    return [
      `${subject} ${module.is === "unknown" ? "does not exist" : "is built in: there is no file to keep or remove"}.`,
    ];

  const reasons = needed.get(name);
  if (reasons) {
    return [
      `${subject} stays:`,
      ...chainTo(needed, name).map((step, depth) => `${"  ".repeat(depth + 1)}${step.name}: ${step.text}`),
      ...reasons.slice(1).map((reason) => `  also ${describeReason(reason)}`),
      ...kernel.keep.filter((file) => file.name === name && file.hiddenBy).map((twin) => `  ${describeTwin(twin)}`),
    ];
  }
  const veto = kernel.remove.find((file) => file.name === name)?.veto;
  if (veto) return [`${subject} goes because of ${describeVetoed(veto)}.`];
  return [
    `${subject} goes: no evidence asks for it, and no kept module needs it. Keep it with --keep ${name}.`,
    ...(module.dependents.length > 0 ? [`  What depends on it goes too: ${someOf(module.dependents)}`] : []),
  ];
}
