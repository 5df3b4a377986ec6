import type { Extras, PlanResult } from "../../plan/result.ts";
import type { View } from "../terminal.ts";

/** One way to show a plan. Its code is loaded when it is used. */
export interface Format {
  load(): Promise<{ render(result: PlanResult, view: View): string }>;
  extras?: Extras;
}

/** What `plan` prints when no flag asks for another. */
export const SCREEN: Format = { load: () => import("./screen.ts"), extras: { lost: true } };

/** By the flag of `plan` that prints it. */
export const PRINTED_FORMATS: Record<string, Format & { help: string }> = {
  list: { load: () => import("./list.ts"), help: "Print the kept modules' paths" },
  tree: { load: () => import("./tree.ts"), help: "Print each kept module below what keeps it" },
  "as-lsmod": { load: () => import("./lsmod.ts"), help: "Print the kept modules as lsmod would, for localmodconfig" },
  json: { load: () => import("./json.ts"), extras: { lost: true }, help: "Print the plan as JSON" },
};

/** By the setting that names its file. */
export const FILE_FORMATS = {
  report: { load: () => import("./html/page.ts"), extras: { lost: true } },
} satisfies Record<string, Format>;
