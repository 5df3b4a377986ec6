/** A failure that the user can act on. Its message names the file, the cause and the way out. */
export class Refusal extends Error {
  override name = "Refusal";
}

/** The command line or the options make no sense, whatever the image holds. */
export class UsageError extends Refusal {
  override name = "UsageError";
}

export type Warn = (message: string) => void;

export function errorCode(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

const WAYS_OUT: Record<string, string> = {
  ENOENT: "no such file or folder; check the path",
  ENOTDIR: "a part of the path is no folder; check the path",
  EISDIR: "it is a folder, and a file is needed",
  EACCES: "permission denied; run as its owner or as root",
  EPERM: "not permitted; run as its owner or as root",
  EROFS: "the filesystem is read-only; remount it for writing, or work on a copy",
  ENOSPC: "no space left on the device; free some (TMPDIR moves scratch files) and run again",
  EDQUOT: "the disk quota is used up; free some space and run again",
  EPIPE: "the reader closed the pipe",
};

/** One line for any error, with no stack trace. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { code, path, syscall } = error as NodeJS.ErrnoException;
  const wayOut = code && WAYS_OUT[code];
  return wayOut ? `${path ?? `cannot ${syscall}`}: ${wayOut}` : error.message;
}

/** Runs `action`, naming `path` in a system error that names none, as those from a descriptor don't. */
export async function naming<T>(path: string, action: () => T | Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    if (errorCode(error)) (error as NodeJS.ErrnoException).path ??= path;
    throw error;
  }
}
