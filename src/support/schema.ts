import type * as z from "zod/mini";
import { describeError, Refusal } from "./errors.ts";
import { didYouMean } from "./near.ts";

export function parseJson(text: string, source: string, wayOut: string): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    const position = /position (\d+)/.exec(describeError(error))?.[1];
    const line = position ? `:${text.slice(0, Number(position)).split("\n").length}` : "";
    throw new Refusal(`${source}${line}: not valid JSON (${describeError(error).replace(/\s+/g, " ")}); ${wayOut}`);
  }
}

/** Checks outside data, and refuses it by `source` and key. */
export function checked<T>(schema: z.ZodMiniType<T>, data: unknown, source: string, wayOut: string): T {
  const result = schema.safeParse(data);
  if (result.success) return result.data;
  const keys = Object.keys((schema as Partial<z.ZodMiniObject>).shape ?? {});
  const problems = result.error.issues.slice(0, 3).map((issue) => describeIssue(issue, keys));
  throw new Refusal(`${source}: ${problems.join("; ")}; ${wayOut}`.replaceAll("?;", "?"));
}

function describeIssue(issue: z.core.$ZodIssue, keys: string[]): string {
  const key = issue.path.length > 0 ? `"${issue.path.join(".")}"` : "the whole";
  switch (issue.code) {
    case "unrecognized_keys":
      return issue.keys.map((unknown) => `unknown key "${unknown}"${didYouMean(unknown, keys)}`).join(", ");
    case "invalid_type":
      return `${key} must be of type ${issue.expected}`;
    case "invalid_value":
      return `${key} must be ${issue.values.map((value) => JSON.stringify(value)).join(" or ")}`;
    default:
      return `${key} ${issue.message === "Invalid input" ? "is not valid" : issue.message}`;
  }
}
