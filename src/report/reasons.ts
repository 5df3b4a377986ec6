import { type Catalog, hasModule, isBuiltIn, wasPruned } from "../modules/catalog.ts";
import { type Reason, sourceText } from "../needs/index.ts";
import { describeAbsence, excludingLines, restoreAdvice } from "../plan/absence.ts";
import { chainTo, type KernelOutcome } from "../plan/outcome.ts";
import { describeVeto } from "../plan/warnings.ts";
import type { Plan } from "../support/results.ts";
import { someOf } from "../support/text.ts";
import { isInImage, placeText } from "../syntax/lines.ts";
import { sizeLines, storedLines } from "./summary.ts";

const RELATIONS: Record<string, string> = {
  dependency: "a dependency of",
  softdep: "a soft dependency of",
  weakdep: "a weak dependency of",
  claim: "claimed by the package",
  device: "the driver of a device made by",
  external: "in an external folder of",
  static: "static in",
  reference: "referenced in",
  "add-on": "a dependency of another kernel's",
  repack: "kept by repack, in",
  "formerly-built-in": "built into kernel",
};

/** One reason in words, such as "a dependency of ext4" or "fstab: /etc/fstab:3, as fs-vfat". */
export function describeReason(reason: Reason): string {
  const { kind, parent, request, through } = reason;
  const from = sourceText(reason);
  const relation = RELATIONS[kind];
  const text = relation ? `${relation} ${from}` : reason.isFlag ? from : `${kind}: ${from}`;
  const details = [
    request !== undefined && !from.endsWith(` ${request}`) && `as ${request}`,
    parent !== undefined && parent !== from && `because of ${parent}`,
    through && isInImage(through) && `by ${placeText(through)}`,
  ];
  return [text, ...details.filter(Boolean)].join(", ");
}

export function describeTwin(catalog: Catalog, name: string, path: string): string {
  return `${path} stays too, to take over if ${catalog.modules.get(name)?.path} is removed`;
}

/** Each piece of evidence, with the modules that it keeps below it. A module shows once, on its shortest chain. */
function reasonTree({ catalog, closure }: KernelOutcome): string[] {
  const children = new Map<string | undefined, string[]>();
  for (const [name, [reason]] of closure.needed)
    children.set(reason?.parent, [...(children.get(reason?.parent) ?? []), name]);
  const branch = (name: string, depth: number): string[] => [
    `${"  ".repeat(depth)}${name}${isBuiltIn(catalog, name) ? " [built in]" : ""}  (${describeReason(closure.needed.get(name)?.[0] as Reason)})`,
    ...(children.get(name) ?? []).sort().flatMap((child) => branch(child, depth + 1)),
  ];
  return (children.get(undefined) ?? []).sort().flatMap((name) => branch(name, 1));
}

/** Why one module stays or goes. */
export function explain({ catalog, closure }: KernelOutcome, name: string): string[] {
  const subject = `${name} in ${catalog.version}`;
  if (wasPruned(catalog, name)) {
    const cause = excludingLines(catalog)(name)
      ? `is missing: ${describeAbsence(catalog, [name])}`
      : "was removed by an earlier prune";
    return [`${subject} ${cause}; ${restoreAdvice(catalog, [name])}`];
  }
  if (!hasModule(catalog, name)) return [`${subject} does not exist.`];
  if (isBuiltIn(catalog, name)) return [`${subject} is built in: there is no file to keep or remove.`];

  const [, ...others] = closure.needed.get(name) ?? [];
  if (closure.needed.has(name)) {
    const chain = chainTo(closure, name).map(
      (step, depth) => `${"  ".repeat(depth + 1)}${step.name}: ${describeReason(step.reason)}`,
    );
    const twins = catalog.shadowed
      .filter((twin) => twin.name === name)
      .map(({ path }) => `  ${describeTwin(catalog, name, path)}`);
    return [`${subject} stays:`, ...chain, ...others.map((reason) => `  also ${describeReason(reason)}`), ...twins];
  }
  const veto = closure.vetoed.get(name);
  if (veto)
    return [
      `${subject} goes because of ${describeVeto(veto)}; otherwise it would stay (${describeReason(veto.reason)}).`,
    ];
  const users = [...catalog.modules.keys()].filter((other) => catalog.dependencies(other).includes(name));
  return [
    `${subject} goes: no evidence asks for it, and no kept module needs it. Keep it with --keep ${name}.`,
    ...(users.length > 0 ? [`  What depends on it goes too: ${someOf(users)}`] : []),
  ];
}

/** `plan --tree` or `--list`. A list is bare paths for a script; with several kernels, each starts with its version. */
export function planLines(kernels: readonly KernelOutcome[], plan: Plan, style: "tree" | "list"): string[] {
  if (style === "list") {
    return kernels.flatMap(({ catalog, kept }) =>
      kept.map(({ path }) => (kernels.length > 1 ? `${catalog.version}/${path}` : path)),
    );
  }
  return [
    ...kernels.flatMap((kernel) => [`${kernel.catalog.version} keeps:`, ...reasonTree(kernel)]),
    ...sizeLines(plan),
    ...storedLines(plan),
  ];
}
