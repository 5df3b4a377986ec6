import * as z from "zod/mini";

const SUBJECTS = ["programs", "libraries", "strings", "frameworks", "set"] as const;

/**
 * An entry of templates/programs/, or of the image's programs.d. docs/programs.md explains the keys. Few images have
 * entries of their own, so the schema is made only when it is asked for.
 */
export function entrySchema() {
  const names = z.optional(z.array(z.string().check(z.minLength(1, "must not be empty"))));
  const text = z.optional(z.string());
  const flag = z.optional(z.boolean());
  const needs = { keep: names, families: names, mounts: names, uses: names, runs: names };
  const oneCase = z.strictObject({
    ...needs,
    files: names,
    args: flag,
    matches: z.optional(z.string().check(z.refine(isExpression, "is no regular expression"))),
    when: names,
    note: text,
  });
  return z
    .strictObject({
      programs: names,
      libraries: names,
      strings: names,
      frameworks: names,
      set: text,
      package: text,
      basis: z.optional(z.enum(["booted", "read"])),
      trial: z.optional(z.union([z.string(), z.array(z.string())])),
      ...needs,
      scan: flag,
      note: text,
      cases: z.optional(z.array(oneCase)),
    })
    .check(z.refine((entry) => SUBJECTS.some((key) => key in entry), `must have one of ${SUBJECTS.join(", ")}`));
}

export type Entry = z.infer<ReturnType<typeof entrySchema>>;
export type Case = NonNullable<Entry["cases"]>[number];

function isExpression(source: string): boolean {
  try {
    return Boolean(new RegExp(source));
  } catch {
    return false;
  }
}
