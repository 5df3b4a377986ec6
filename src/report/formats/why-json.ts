import type { Reason } from "../../needs/index.ts";
import { type AskedModule, describeVeto, type KernelResult, type PlanResult } from "../../plan/result.ts";
import { reasonsByName } from "../reasons.ts";
import { jsonText } from "../terminal.ts";
import { printedReason } from "./json.ts";

/** What `why` says, for a script. */
export function render({ kernels, mode, warnings, warningCodes }: PlanResult): string {
  const answers = kernels.map((kernel) => {
    const needed = reasonsByName(kernel);
    return { version: kernel.version, modules: kernel.asked.map((module) => answerFor(module, kernel, needed)) };
  });
  return jsonText({ schema: 1, kernels: answers, mode, warnings, warningCodes });
}

function answerFor(module: AskedModule, { remove }: KernelResult, needed: ReadonlyMap<string, Reason[]>): object {
  const { name } = module;
  const reasons = needed.get(name) ?? [];
  const why = { reasons: reasons.map(printedReason), chain: chainOf(name, needed) };
  if (module.is === "missing") return { name, result: module.is, ...why, advice: module.advice };
  if (module.is !== "file") return { name, result: module.is, ...why };
  const answer = { name, result: reasons.length > 0 ? "stays" : "goes", ...why, lift: module.lift };
  if (reasons.length > 0) return answer;
  const veto = remove.find((file) => file.name === name)?.veto;
  const overruled = veto && { by: describeVeto(veto), reason: printedReason(veto.reason) };
  return { ...answer, dependents: module.dependents, overruled };
}

function chainOf(name: string, needed: ReadonlyMap<string, Reason[]>): object[] {
  const [reason] = needed.get(name) ?? [];
  if (!reason) return [];
  return [...(reason.parent === undefined ? [] : chainOf(reason.parent, needed)), { name, ...printedReason(reason) }];
}
