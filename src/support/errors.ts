/** Programs tell errors apart by these, so one is never renamed. docs/messages.md says what each means. */
export type ErrorCode =
  | "usage"
  | "bad-input"
  | "missing-file"
  | "unknown-name"
  | "ambiguous"
  | "no-evidence"
  | "no-board"
  | "foreign-evidence"
  | "pruned-module"
  | "no-kernel"
  | "wrong-kernel"
  | "damaged-image"
  | "unsupported-image"
  | "damaged-module"
  | "damaged-record"
  | "later-format"
  | "conflict"
  | "limit"
  | "no-space"
  | "no-permission"
  | "busy"
  | "missing-tool"
  | "tool-failed"
  | "queued-prune-failed"
  | "strict"
  | "lock-differs"
  | "learn-failed"
  | "cannot-boot";

/** A failure that the user can act on. Its message names the file and the cause, and its hint the way out. */
export class Refusal extends Error {
  override name = "Refusal";

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly hint?: string,
    /** Lines that follow the message. */
    readonly details: readonly string[] = [],
  ) {
    super(message);
  }
}

/** The command line or the options make no sense, whatever the image holds. */
export class UsageError extends Refusal {
  override name = "UsageError";

  constructor(message: string, hint?: string) {
    super("usage", message, hint);
  }
}

/** The code of a system error, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Refusal ? undefined : (error as NodeJS.ErrnoException | undefined)?.code;
}

const SYSTEM_ERRORS: Record<string, [cause: string, hint?: string]> = {
  ENOENT: ["no such file or folder", "check the path"],
  ENOTDIR: ["a part of the path is no folder", "check the path"],
  EISDIR: ["it is a folder, and a file is needed"],
  EACCES: ["permission denied", "run as its owner or as root"],
  EPERM: ["not permitted", "run as its owner or as root"],
  EROFS: ["the filesystem is read-only", "remount it for writing, or work on a copy"],
  ENOSPC: ["no space left on the device", "free some (TMPDIR moves scratch files) and run again"],
  EDQUOT: ["the disk quota is used up", "free some space and run again"],
  EPIPE: ["the reader closed the pipe"],
};

/** One line for any error, with its hint and no stack trace. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (error instanceof Refusal) return withHint(error.message, error.hint);
  const { code = "", path, syscall } = error as NodeJS.ErrnoException;
  const [cause, hint] = SYSTEM_ERRORS[code] ?? [];
  return cause ? withHint(`${path ?? `cannot ${syscall}`}: ${cause}`, hint) : error.message;
}

function withHint(message: string, hint: string | undefined): string {
  return hint === undefined ? message : `${message}; ${hint}`;
}

/** Runs `action`, naming `path` in a system error that names none, as those from a descriptor don't. */
export async function naming<T>(path: string, action: () => T | Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    if (systemCode(error)) (error as NodeJS.ErrnoException).path ??= path;
    throw error;
  }
}
