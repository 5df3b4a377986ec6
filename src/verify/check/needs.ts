import { valuesOf } from "../../modules/modinfo.ts";
import { softdepTargets } from "../../modules/modprobe-config.ts";
import { selectorMatcher } from "../../modules/resolve.ts";
import {
  type Context,
  checkedNeeds,
  type ExplainedNeed,
  inferredNeeds,
  resolveNeed,
  sourceText,
  statedNeeds,
} from "../../needs/index.ts";
import { restoreAdvice } from "../../plan/absence.ts";
import { computeClosure } from "../../plan/closure.ts";
import { findConflicts } from "../../plan/conflicts.ts";
import { LostModules } from "../../plan/lost.ts";
import type { References } from "../../selection/active/references.ts";
import type { Selection } from "../../selection/stored.ts";
import { remembered } from "../../support/remembered.ts";
import { someOf, sortedSet } from "../../support/text.ts";
import { checkBlocked } from "./blocked.ts";
import type { Finding, Verdict } from "./finding.ts";
import type { ReadModule } from "./modules.ts";

interface Judged {
  need: ExplainedNeed;
  /** Whether the device is sure to miss it. */
  isFirm: boolean;
  /** Set where modprobe asks on another module's behalf. */
  isDependency?: boolean;
}

/** Whether the stored selection, modules.active and the image's configuration each have their modules. */
export function* checkNeeds(
  context: Context,
  selection: Selection,
  references: References,
  modules: readonly ReadModule[],
): Iterable<Verdict> {
  const { system, catalog } = context;
  if (!system.image.stat(`${catalog.folder}/modules.order`))
    yield { kind: "need", message: "which missing modules the kernel once had: it has no modules.order" };
  if (system.image.isModulesOnly)
    yield { kind: "need", message: "what the root's configuration needs: the image holds only modules" };
  const stated = statedNeeds(selection, references, context);
  const wasAnswered = (alias: string): boolean => Object.hasOwn(selection.answers, alias);
  const inferred = [
    ...inferredNeeds(selection, context),
    ...modules.flatMap(({ name, requests }) => checkedNeeds(catalog, name, requests, wasAnswered)),
  ];
  const infos = new Map(modules.map(({ name, info }) => [name, info]));
  // A rule of any module that is here counts, but is sure only where the evidence leads to that module.
  const needs = [...stated, ...inferred];
  const closure = computeClosure(catalog, needs, selection.drop, infos);
  const loadable = closure.needed;
  const mayFail = selection.infer && !selection.accept.includes("stopped-need");
  for (const { isSure, ...conflict } of findConflicts(context, { selection, references, needs, closure }))
    yield { kind: "need", severity: isSure && mayFail ? "error" : "warning", ...conflict };
  const judged: Judged[] = [
    ...stated.map((need) => ({ need, isFirm: !need.optional })),
    ...inferred.map((need) => ({ need, isFirm: !need.optional && selection.infer })),
    ...modules.flatMap((module) => softNeeds(context, module)),
  ];

  yield* checkBlocked(
    context,
    closure,
    judged.flatMap(({ need, isFirm }) => (isFirm ? need : [])),
  );

  const lost = new LostModules(catalog, selection);
  const present = [
    ...Array.from(catalog.modules.values(), ({ name, path }) => [name, path] as const),
    ...[...catalog.builtin].filter(([name]) => loadable.has(name)),
  ];
  const groups = new Map<
    string,
    { finding: Omit<Finding, "message" | "fix">; names: string[]; asks: ExplainedNeed[] }
  >();
  const unknown: ExplainedNeed[] = [];
  for (const { need, isFirm, isDependency } of judged) {
    if (lost.isEmpty && !need.warnIfMissing) continue;
    const { named, aliased } = resolveNeed(catalog, need);
    const isAnswered = named.length + aliased.length > 0;
    if (!isAnswered && need.warnIfMissing && Object.values(lost.answering(need, false)).flat().length === 0)
      unknown.push(need);
    const names = lost.missedBy(need, isAnswered, !isDependency);
    if (names.length === 0 || (named.length === 0 && catalog.config.linesFor("install", need.what).length > 0))
      continue;

    const matchers = need.when?.map(selectorMatcher);
    const triggers = matchers && present.filter((module) => matchers.some((matches) => matches(...module)));
    if (triggers?.length === 0) continue;
    const isError = isFirm && !isAnswered && (triggers?.some(([name]) => loadable.has(name)) ?? true);
    const finding = {
      kind: isDependency ? "dependency" : "need",
      severity: isError ? "error" : "warning",
      subject: names[0] as string,
    } as const;
    // What a preset misses is one matter, with one cure.
    const matter = need.reason.kind === "preset" ? [sourceText(need.reason)] : names;
    const key = [finding.kind, finding.severity, ...matter].join(" ");
    const group = remembered(groups, key, () => ({ finding, names: [], asks: [] }));
    group.names.push(...names.filter((name) => !group.names.includes(name)));
    group.asks.push(need);
  }

  for (const { finding, names, asks } of groups.values()) {
    const askers = sortedSet(asks.map((need) => describe(need, need.reason.kind === "preset" ? [need.what] : names)));
    const outcome = finding.severity === "error" ? "will" : "may";
    yield {
      ...finding,
      message: `${someOf(names)} ${names.length > 1 ? "are" : "is"} missing, so this ${outcome} fail: ${someOf(askers, 3)}`,
      fix: restoreAdvice(catalog, names, restoreWords(names, asks[0] as ExplainedNeed), context.system.packages()),
    };
  }
  for (const need of unknown) {
    if (catalog.config.linesFor("install", need.what).length > 0) continue;
    yield {
      kind: "need",
      severity: "warning",
      subject: need.what,
      message: `this kernel never had ${need.what}, so nothing loads for ${describe(need, [need.what])}`,
      fix: "check its spelling, or install the package that has it",
    };
  }
}

function restoreWords(names: string[], { what, reason }: ExplainedNeed): string[] {
  if (names.length <= 8) return names;
  return reason.kind === "preset" ? ["--preset", reason.from] : [what];
}

function describe({ what, reason }: ExplainedNeed, names: readonly string[]): string {
  return `${sourceText(reason)} (${reason.kind}${names.includes(what) ? "" : `, ${what}`})`;
}

/** What modprobe loads along with a module, and goes on without. */
function softNeeds({ catalog }: Context, { name, info }: ReadModule): Judged[] {
  return (["softdep", "weakdep", "install"] as const).flatMap((kind) =>
    [
      ...valuesOf(info, kind).flatMap(softdepTargets),
      ...catalog.config.linesFor(kind, name).flatMap(({ targets }) => targets),
    ].map((what) => ({ need: { what, reason: { kind, from: name } }, isFirm: false, isDependency: true })),
  );
}
