import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import { Refusal } from "./errors.ts";
import { tooLarge } from "./limits.ts";
import { traceTool } from "./trace.ts";

/** A program of the host, and the Debian package that has it. */
export interface Tool {
  command: string;
  package: string;
}

const NO_SPACE = /No space left|quota exceeded/i;

export class ToolFailure extends Refusal {
  constructor(
    { command }: Tool,
    /** What the tool said, or else how it ended. */
    readonly complaint: string,
  ) {
    const isFull = NO_SPACE.test(complaint);
    const hint = isFull ? "free some space (TMPDIR moves scratch files) and run again" : undefined;
    super(isFull ? "no-space" : "tool-failed", `${command} failed: ${complaint}`, hint);
  }
}

/** Whether a tool failed for lack of space, so that its input is not to blame. */
export const lacksSpace = (error: unknown): boolean => error instanceof Refusal && error.code === "no-space";

export const SHELL: Tool = { command: "sh", package: "dash" };
export const FAKEROOT: Tool = { command: "fakeroot", package: "fakeroot" };

/** PATH, then the sbin beside each bin in it: Debian keeps depmod and its like off an ordinary user's PATH. */
export function searchPath(): string[] {
  const folders = (process.env.PATH ?? "/usr/bin:/bin").split(":").filter(Boolean);
  return [
    ...folders,
    ...folders.filter((folder) => /\/bin\/?$/.test(folder)).map((bin) => bin.replace(/bin\/?$/, "sbin")),
  ];
}

export function findTool(tool: Tool): string | undefined {
  return searchPath()
    .map((folder) => `${folder}/${tool.command}`)
    .find(isExecutable);
}

function isExecutable(path: string): boolean {
  try {
    if (!statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

export function requireTool(tool: Tool): string {
  const path = findTool(tool);
  if (!path)
    throw new Refusal("missing-tool", `${tool.command} was not found`, `install the Debian package ${tool.package}`);
  return path;
}

export interface Running {
  child: ChildProcess;
  /** Rejects, with what the tool said, unless it exits with an accepted status. */
  done: Promise<{ status: number; stderr: string }>;
}

export interface ToolOptions extends SpawnOptions {
  /** Exit statuses besides 0 that are no failure. */
  accept?: readonly number[];
}

const children = new Set<ChildProcess>();

/** Stops the tools that still run, as when the user interrupts. */
export function stopTools(): void {
  for (const child of children) child.kill();
}

/** A tool's words must not depend on the user's language, nor a compressor's bytes on the user's favourite level. */
const FIXED_ENV = {
  LC_ALL: "C",
  ...Object.fromEntries(["XZ_OPT", "XZ_DEFAULTS", "GZIP", "ZSTD_CLEVEL", "BZIP2"].map((name) => [name, undefined])),
};

export function startTool(tool: Tool, args: readonly string[], options: ToolOptions = {}): Running {
  traceTool(tool.command, args);
  const child = spawn(requireTool(tool), args, { ...options, env: { ...process.env, ...FIXED_ENV, ...options.env } });
  children.add(child);
  let stderr = "";
  child.stderr?.on("data", (chunk: Buffer) => {
    stderr = (stderr + chunk.toString()).slice(-16384);
  });
  // A tool that stops reading says why through its exit status.
  child.stdin?.on("error", () => {});
  const done = new Promise<{ status: number; stderr: string }>((resolve, reject) => {
    child.on("error", reject);
    child.on("close", (status, signal) => {
      children.delete(child);
      if (status === 0 || (status !== null && options.accept?.includes(status))) resolve({ status, stderr });
      else reject(new ToolFailure(tool, stderr.trim() || (signal ?? `exit status ${status}`)));
    });
  });
  // The caller may fail for a reason of its own before it awaits this.
  done.catch(() => {});
  return { child, done };
}

export interface ToolResult {
  status: number;
  stdout: Buffer;
  stderr: string;
}

interface RunOptions extends ToolOptions {
  input?: Buffer | string;
  /** For a tool that prints a file of any size: the most that is taken, and that file's name in the refusal. */
  limit?: { bytes: number; of: string };
}

export async function runTool(tool: Tool, args: readonly string[], options: RunOptions = {}): Promise<ToolResult> {
  const { child, done } = startTool(tool, args, options);
  const chunks: Buffer[] = [];
  const { limit } = options;
  let size = 0;
  child.stdout?.on("data", (chunk: Buffer) => {
    size += chunk.length;
    if (!limit || size <= limit.bytes) chunks.push(chunk);
  });
  child.stdin?.end(options.input);
  const ending = await done;
  if (limit && size > limit.bytes) throw tooLarge(limit.of, limit.bytes);
  return { ...ending, stdout: Buffer.concat(chunks) };
}
