import { plural } from "../../support/text.ts";
import type { Reason } from "../core/reason.ts";
import type { Survey } from "./survey.ts";

// A reader that stops at a cap either hands on an unknown value, which warns where it matters, or comes here.

const PARTLY_READ_ADVICE = "keep what the rest needs with --keep, and give --accept partly-read";

/** Tells the user, once for a file of theirs, that it has `what` and so was not read to its end. */
export function warnOfCap(survey: Survey, reason: Reason, what: string): void {
  if (survey.authors.isUsers(reason))
    survey.warnOnce("partly-read", reason, `${what}, which is more than is read; ${PARTLY_READ_ADVICE}`);
}

/** The first items, with a warning if there are more. */
export function capped<T>(survey: Survey, reason: Reason, items: readonly T[], most: number, noun: string): T[] {
  if (items.length > most) warnOfCap(survey, reason, `this has over ${plural(most, noun)}`);
  return items.slice(0, most);
}
