import * as z from "zod/mini";
import rules from "../../../templates/rules/run-time.json";
import type { Reason } from "../../needs/index.ts";
import { Refusal } from "../../support/errors.ts";
import type { PrintedReason } from "../../support/results.ts";
import { checked, parseJson, refuseLaterFormat } from "../../support/schema.ts";
import { type Inventory, type Kept, keptOf } from "./kept.ts";

const reasons = z.array(z.object({ kind: z.string(), from: z.string() }));
const asked = z.array(z.object({ name: z.string(), reasons }));
const files = z.optional(z.object({ keep: z.array(z.object({ path: z.string(), reasons })) }));

const SavedPlan = z.object({
  schema: z.literal(1),
  kernels: z.array(
    z.object({
      version: z.string(),
      keep: asked,
      remove: z.array(z.object({ name: z.string() })),
      builtIn: z.optional(asked),
    }),
  ),
  deferred: z._default(z.array(z.string()), []),
  /** Only `repack` has these. */
  packages: z.optional(z.unknown()),
  firmware: files,
  deviceTrees: files,
});

/** The kinds of reason whose source starts with the module that brings the other in. */
const FROM_MODULE = ["dependency", "softdep", "weakdep", "request", "device"];

/** What the JSON of `plan`, `prune` or `repack` keeps. `name` is the file's, for messages. */
export function parseSavedPlan(text: string, name: string): Kept {
  const source = { name, code: "bad-input", hint: "name a file that plan --json or prune --json wrote" } as const;
  const data = parseJson(text, source);
  refuseLaterFormat({ format: (data as { schema?: unknown } | null)?.schema }, 1, source);
  const plan = checked(SavedPlan, data, source);
  if (plan.kernels.length === 0) throw new Refusal("bad-input", `${name} is a plan of no kernel`, source.hint);

  const kernels = plan.kernels.map(({ version, keep, builtIn }) => {
    const needed = new Set([...keep, ...(builtIn ?? [])].map((module) => module.name));
    const whole = (module: (typeof keep)[number]) => ({
      ...module,
      reasons: module.reasons.map((reason) => wholeReason(reason, needed)),
    });
    return { version, keep: keep.map(whole), builtIn: builtIn?.map(whole) };
  });
  const inventories = plan.kernels.map(({ remove }): Inventory => {
    const removed = new Set(remove.map((module) => module.name));
    return { fateOf: (module) => (removed.has(module) ? "not-kept" : "absent") };
  });
  const kept = keptOf({ ...plan, kernels }, "full", inventories);
  if (plan.packages || plan.deferred.some((flag) => flag.includes("firmware"))) kept.files.firmware = "untold";
  if (plan.deferred.includes("--device-trees") || (plan.packages && plan.deviceTrees))
    kept.files["device-tree"] = "untold";
  return kept;
}

/** The JSON has only a part of a reason. This gives back what a comparison needs. */
function wholeReason({ kind, from }: PrintedReason, needed: ReadonlySet<string>): Reason {
  const [, source = from, formerName] = /^(.*) \(as (\S+)\)$/.exec(from) ?? [];
  const rule = kind === "rule" ? rules.find(({ cause }) => cause === source) : undefined;
  const parents = FROM_MODULE.includes(kind) ? source.split(":", 1) : (rule?.when ?? []);
  const flag = `--${kind} `;
  return {
    kind,
    ...(source.startsWith(flag) ? { isFlag: true, from: source.slice(flag.length) } : { from: source }),
    formerName,
    parent: parents.find((parent) => needed.has(parent)),
  };
}
