import { type Image, type Part, partOf } from "../image/image.ts";
import { digestOf } from "../needs/index.ts";
import { LostModules } from "../plan/lost.ts";
import { addLearned, type Learned } from "../selection/learned.ts";
import type { SelectionOptions } from "../selection/settings.ts";
import { emptySelection } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import { announce } from "../support/progress.ts";
import { plural } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { readWorkload } from "../verify/boot/agent.ts";
import { type Booted, bootPrepared, withCopy } from "../verify/boot/guest.ts";
import { runOf } from "../verify/boot/outcome.ts";
import { parseTranscript } from "../verify/boot/transcript.ts";
import type { BootRun } from "../verify/boot/types.ts";
import { outcomeOf } from "../verify/learn/outcomes.ts";
import { softwareRequests } from "../verify/learn/software.ts";
import { readTrace } from "../verify/learn/trace.ts";
import { installWatching } from "../verify/learn/watching.ts";

const QUOTED_LINES = 25;
/** Beyond the time that `boot` gives a guest, for the wait for late modules and the longer report. */
const DEFAULT_SECONDS = 900;

type LearnOptions = SelectionOptions & Part;

/** Boots a copy of the image, with the changes noted so far, and gives what its software needed. */
export async function learn(image: Image, options: LearnOptions, programs: string[], warn: Warn): Promise<Learned> {
  const script = typeof options.learn === "string" ? options.learn : undefined;
  const adapt = (copy: Image): void => {
    copyChanges(image, copy);
    installWatching(copy, programs);
  };
  const how = {
    tasks: { workload: script === undefined ? undefined : readWorkload(script), adapt },
    kernel: options.learnKernel ?? options.kernel,
    machine: options.learnMachine,
    ...partOf(options),
    warn,
  };
  const stages: Record<string, string> = {
    waiting: "it is up; waiting until no more modules arrive",
    workload: `running ${script}`,
    reporting: "reading what it saw",
  };
  const onLines = (text: string): void => {
    for (const stage of parseTranscript(Buffer.from(text, "latin1")).said("stage")) announce(`learn: ${stages[stage]}`);
  };

  announce(`learn: copying ${image.name} for the guest`);
  try {
    return await withCopy(image, how, async (prepared) => {
      announce(`learn: booting kernel ${prepared.catalog.version} on QEMU's ${prepared.guest.machine.name}`);
      const booted = await bootPrepared(prepared, options.learnTimeout ?? DEFAULT_SECONDS, onLines);
      const run = runOf(booted, script !== undefined);
      for (const note of booted.notes) announce(`learn: note: ${withOwnFlags(note)}`);
      requireWorked(run, script);
      if (booted.transcript.said("traced").length === 0)
        announce("learn: note: the kernel has no kprobes to trace with, so only programs that still ran were seen");
      warnOfGaps(booted, warn);
      return learnedFrom(booted, programs, script !== undefined);
    });
  } catch (error) {
    if (!(error instanceof Refusal) || error.code === "learn-failed") throw error;
    throw Object.assign(error, { message: withOwnFlags(error.message), hint: error.hint && withOwnFlags(error.hint) });
  }
}

/** `boot`'s messages name its own flags. */
function withOwnFlags(text: string): string {
  return text
    .replace(/(?<=^| )--(?=kernel|machine|timeout)/g, "--learn-")
    .replace("use kmodtrim check", "leave out --learn");
}

/** Such as emlog, which the same prune installs. */
function copyChanges(image: Image, copy: Image): void {
  const { writes, removals } = image.changes();
  for (const { path, entry, data } of writes) {
    if (entry.type === "folder") copy.makeFolder(path);
    else if (entry.target !== undefined) copy.symlink(path, entry.target);
    else copy.write(path, data, entry.mode);
  }
  for (const { path } of removals) copy.remove(path);
}

/** The lines of the guest come last, so the way out is part of the first. */
function requireWorked({ image, up, problem, console = [], workload }: BootRun, script: string | undefined): void {
  const refuse = (cause: string, lines: readonly string[]): never => {
    const first = `${withOwnFlags(cause)}; nothing was changed, and kmodtrim boot shows more`;
    throw new Refusal("learn-failed", [first, ...lines.slice(-QUOTED_LINES)].join("\n"));
  };
  if (!up) refuse(`${image} did not come up in the learning boot: ${problem}`, console);
  if (workload?.status) refuse(`the workload ${script} failed with status ${workload.status}`, workload.output);
  if (problem)
    refuse(`the learning boot of ${image} did not finish: ${problem}`, [...console, ...(workload?.output ?? [])]);
}

function warnOfGaps({ transcript }: Booted, warn: Warn): void {
  const [seconds] = transcript.said("unsettled");
  if (seconds !== undefined)
    warn(
      "learn-partial",
      `modules still arrived after ${seconds} s of the learning boot; let a workload wait for the rest`,
    );
  if (transcript.said("overflow").length > 0)
    warn(
      "learn-partial",
      "the learning boot ran too many processes to trace them all, so it may have missed the use of a module that was already loaded; shorten the workload",
    );
}

export function learnedFrom(booted: Booted, watched: readonly string[], hasWorkload: boolean): Learned {
  const { catalog, transcript, guest } = booted;
  const trace = readTrace(transcript.said("event"), catalog.image, watched);
  const lost = new LostModules(catalog, emptySelection());
  const requests = softwareRequests({
    catalog,
    transcript,
    trace,
    watched,
    // A folder or an archive becomes ext4 for the guest.
    bootDrivers: [...(guest.disk ? [...guest.disk.drivers, "ext4"] : []), ...(guest.card?.drivers ?? [])],
    isLost: (what) => lost.missedBy({ what }, false).length > 0,
  });
  const programs = watched.flatMap((path) => {
    const outcome = outcomeOf(path, trace, transcript);
    const isSettled = (hasWorkload && outcome === "ran") || undefined;
    return outcome ? { path, sha256: digestOf(catalog.image, path), outcome, isSettled } : [];
  });
  const learned = addLearned(undefined, { kernels: [catalog.version], requests, programs });
  announce(`learn: software made ${plural(learned.requests.length, "request")} for modules`);
  return learned;
}
