import { basename } from "node:path";
import * as z from "zod/mini";

/**
 * What a user told us about the hardware, in a form that the image stores and that doesn't depend on one kernel.
 * The meaning of `data` belongs to its kind, and is a stored format: later releases must go on reading it.
 */
export const Observation = z.object({
  kind: z.enum(["lsmod", "profile", "dtb"]),
  /** The name of the file, with only as many of its folders as tell it from the others. */
  from: z.string(),
  data: z.array(z.string()),
  /** Why it is partial or foreign, to complete "lsmod.txt ...". Only the file itself could show that. */
  doubt: z.optional(z.string()),
  /** Set for a few names with no header, which may be all that someone picked and not all that was loaded. */
  isExcerpt: z.optional(z.boolean()),
  /** Set for any other list that has only names, and so need not be one machine's. */
  isBare: z.optional(z.boolean()),
  /** Set once a later prune was given its file with other content. */
  isOutdated: z.optional(z.boolean()),
});
export type Observation = z.infer<typeof Observation>;

/** What messages call a file that the user named, and what the image remembers it by. */
export function sourceNames(path: string): { source: string; from: string } {
  const source = path === "-" ? "standard input" : path;
  return { source, from: path === "/proc/modules" ? path : basename(source) };
}

/** What follows `keyword` in each item of `data` that starts with it. */
export function factsOf({ data }: Pick<Observation, "data">, keyword: string): string[] {
  return data.filter((fact) => fact.startsWith(`${keyword} `)).map((fact) => fact.slice(keyword.length + 1));
}
