import { posix } from "node:path";
import type { Image } from "../../image/image.ts";
import { baseName } from "../../support/file-names.ts";
import { HERE } from "../boot/agent.ts";

export const WORKLOAD = `${HERE}/workload`;

/** A stretch of a process's life. A fork, an exec and the opening of a script each begin a new one. */
export interface Process {
  parent?: Process;
  /** Set unless it began with a fork. */
  program?: string;
}

/** One start of a watched program. It lasts while the process does, or any fork that still runs its code. */
export interface Run {
  program: string;
  starter?: Process;
  pid: number;
  /** In seconds since the boot. */
  start: number;
  end?: number;
  hasFailed: boolean;
}

export interface TracedEvent {
  name: string;
  text: string;
  process: Process;
  /** Whether the workload had begun. */
  isLate: boolean;
}

export interface Trace {
  /** All but those that make up the processes. */
  events: TracedEvent[];
  runs: Run[];
  byPid: ReadonlyMap<number, Process>;
  /** The time of the last event. */
  end: number;
}

const LINE = /^.*?-(\d+) +\[\d+\] .*?(\d+\.\d+): (\w+): (?:\(\S+\) )?(.*)/;
const INTERPRETER =
  /^(?:(?:micro)?python|pypy|perl|ruby|node(?:js)?|deno|bun|php|lua(?:jit)?|tclsh|expect|java|mono|dotnet|g?make|[gm]?awk|(?:[bd]?a|k|z)?sh)[\d.]*$/;
/** SIGHUP, SIGINT, SIGPIPE and SIGTERM, by which a program is stopped in good order. */
const CLEAN_SIGNALS = [1, 2, 13, 15];

/** The programs that led to a process, the nearest first. */
export function programsOf(process: Process | undefined): string[] {
  const programs: string[] = [];
  for (let each = process; each; each = each.parent) if (each.program) programs.push(each.program);
  return programs;
}

export const quotedName = (text: string): string => /name="(.*)"/.exec(text)?.[1] ?? "";

/** Reads the kernel's trace, as templates/boot/learn.sh sets it up. `watched` are the programs whose runs matter. */
export function readTrace(lines: readonly string[], image: Image, watched: readonly string[]): Trace {
  const byPid = new Map<number, Process>();
  const trace: Trace = { events: [], runs: [], byPid, end: 0 };
  const members = new Map<Run, Set<number>>();
  const runsOf = (pid: number): [Run, Set<number>][] => [...members].filter(([, pids]) => pids.has(pid));
  let isLate = false;
  const find = finderOf(image, watched);

  const leave = (pid: number, [run, pids]: [Run, Set<number>], hasFailed: boolean): void => {
    pids.delete(pid);
    // A daemon's first process succeeds at once, and a worker's failure is its parent's business.
    if (pid === run.pid || pids.size === 0) run.hasFailed ||= hasFailed;
    if (pids.size > 0) return;
    run.end = trace.end;
    members.delete(run);
  };
  const begin = (pid: number, path: string, programs: readonly string[]): void => {
    const starter = byPid.get(pid);
    byPid.set(pid, { parent: starter, program: programs[0] ?? path });
    for (const program of programs) {
      if (runsOf(pid).some(([run]) => run.program === program)) continue;
      const run = { program, starter, pid, start: trace.end, hasFailed: false };
      trace.runs.push(run);
      members.set(run, new Set([pid]));
    }
  };

  for (const line of lines) {
    const [, task, time, name, text = ""] = LINE.exec(line) ?? [];
    if (name === undefined) continue;
    const pid = Number(task);
    const process = byPid.get(pid) ?? {};
    trace.end = Number(time);
    if (name === "sched_process_fork") {
      const child = Number(/child_pid=(\d+)$/.exec(text)?.[1]);
      byPid.set(child, { parent: process });
      for (const [, pids] of runsOf(pid)) pids.add(child);
    } else if (name === "sched_process_exec") {
      const path = /^filename=(.*) pid=/.exec(text)?.[1] ?? "";
      for (const own of runsOf(pid)) if (own[0].pid !== pid) leave(pid, own, false);
      begin(pid, path, find(path));
      isLate ||= path === WORKLOAD;
    } else if (name === "open") {
      const isInterpreter = INTERPRETER.test(baseName(programsOf(process)[0] ?? ""));
      const scripts = isInterpreter ? find(quotedName(text)) : [];
      if (scripts.length > 0) begin(pid, "", scripts);
    } else if (name === "exit") {
      const code = Number(/code=(\d+)/.exec(text)?.[1]);
      for (const own of runsOf(pid)) leave(pid, own, code !== 0 && !CLEAN_SIGNALS.includes(code));
    } else trace.events.push({ name, text, process, isLate });
  }
  return trace;
}

/** Gives the watched programs that a path of the guest's stands for. The working folder is not known. */
function finderOf(image: Image, watched: readonly string[]): (path: string) => string[] {
  const known = watched.map((path) => ({ path, place: image.locate(path), real: image.realPath(path) }));
  return (written) => {
    const path = posix.normalize(written).replace(/__pycache__\/(\w+)\.[\w.-]+\.pyc$/, "$1.py");
    if (!path.startsWith("/")) {
      const possible = watched.filter((each) => each.endsWith(`/${path.replace(/^(\.\.\/)+/, "")}`));
      return possible.length === 1 ? possible : [];
    }
    const real = image.realPath(path);
    // One file may be many programs, each by the name of its link.
    const isSame = (each: (typeof known)[number]): boolean =>
      each.real === real && (each.place === real || baseName(each.path) === baseName(path));
    return known.filter(isSame).map((each) => each.path);
  };
}
