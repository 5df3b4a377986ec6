import type * as z from "zod/mini";
import type { ErrorCode } from "./errors.ts";
import { describeError, Refusal } from "./errors.ts";
import { didYouMean } from "./near.ts";

/** Where outside data comes from, and how to refuse it. */
export interface Source {
  name: string;
  code: ErrorCode;
  hint: string;
}

export function parseJson(text: string, { name, code, hint }: Source): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /position (\d+)/.exec(describeError(error))?.[1];
    const line = position ? `:${text.slice(0, Number(position)).split("\n").length}` : "";
    throw new Refusal(code, `${name}${line}: not valid JSON (${describeError(error).replace(/\s+/g, " ")})`, hint);
  }
}

/** Checks outside data, and refuses it by its source and key. */
export function checked<T>(schema: z.ZodMiniType<T>, data: unknown, { name, code, hint }: Source): T {
  const result = schema.safeParse(data);
  if (result.success) return result.data;
  const issues = result.error.issues.slice(0, 3);
  const keys = Object.keys((schema as Partial<z.ZodMiniObject>).shape ?? {});
  const unknown = issues.flatMap((issue) => (issue.code === "unrecognized_keys" ? issue.keys : []));
  const near = unknown.flatMap((key) => didYouMean(key, keys) ?? []);
  throw new Refusal(code, `${name}: ${issues.map(describeIssue).join("; ")}`, [...near, hint].join(" "));
}

function describeIssue(issue: z.core.$ZodIssue): string {
  const key = issue.path.length > 0 ? `"${issue.path.join(".")}"` : "the whole";
  switch (issue.code) {
    case "unrecognized_keys":
      return issue.keys.map((unknown) => `unknown key "${unknown}"`).join(", ");
    case "invalid_type":
      return `${key} must be of type ${issue.expected}`;
    case "invalid_value":
      return `${key} must be ${issue.values.map((value) => JSON.stringify(value)).join(" or ")}`;
    default:
      return `${key} ${issue.message === "Invalid input" ? "is not valid" : issue.message}`;
  }
}

/** A stored file of a later release is not damaged, and its way out is another. */
export function refuseLaterFormat(data: unknown, known: number, { name }: Source): void {
  const format = (data as { format?: unknown } | null)?.format;
  if (typeof format === "number" && format > known)
    throw new Refusal("later-format", `${name} has format ${format}, from a later kmodtrim`, "upgrade this one");
}
