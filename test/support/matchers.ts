import { expect } from "vitest";
import { describeError } from "../../src/support/errors.ts";

function failureOf(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
}

expect.extend({
  /** Like `toThrow`, but for the line that a user sees, which has the hint after the message. */
  toFailWith(received, expected) {
    const error = typeof received === "function" ? failureOf(received) : received;
    const line = error instanceof Error ? describeError(error) : undefined;
    const pass = line !== undefined && (expected instanceof RegExp ? expected.test(line) : line.includes(expected));
    return { pass, message: () => `expected a failure with ${expected}, and got ${line ?? "none"}` };
  },
});
