import type { Variables } from "../../syntax/shell/variables.ts";
import type { User } from "../../system/accounts.ts";
import type { Reason } from "../core/reason.ts";
import type { Budget } from "./bounds.ts";

export interface ServiceJob {
  type: "service";
  name: string;
  reason: Reason;
  /** Whose own systemd starts it. */
  user?: User;
}

export interface CommandJob {
  type: "command";
  text: string;
  reason: Reason;
  variables?: Variables;
}

export interface ScriptJob {
  type: "script";
  /** Of any program: reading it tells whether it is a script. */
  path: string;
  reason: Reason;
  args?: string[];
  /** Its environment, with its working folder as `PWD`. */
  variables?: Variables;
  /** How to read it, where its first line has no say. `none` is for a program that has a reader of its own. */
  language?: "shell" | "other" | "none";
}

type Job = ServiceJob | CommandJob | ScriptJob;

const CHARACTERS_PER_JOB = 512;

/** What the device will start. Reading one of these may find more, so they wait their turn. */
export class Queue {
  private readonly jobs: Job[] = [];

  constructor(private readonly budget: Budget) {}

  service(name: string, reason: Reason, user?: User): void {
    this.add({ type: "service", name, reason, user });
  }

  command(text: string, reason: Reason, variables?: Variables): void {
    this.add({ type: "command", text, reason, variables });
  }

  script(path: string, reason: Reason, how?: Pick<ScriptJob, "args" | "variables" | "language">): void {
    this.add({ type: "script", path, reason, ...how });
  }

  /** Every job in order, with those that are added meanwhile. */
  *drain(): Iterable<Job> {
    while (this.jobs.length > 0) yield* this.jobs.splice(0);
  }

  private add(job: Job): void {
    this.budget.spend(CHARACTERS_PER_JOB, job.reason);
    this.jobs.push(job);
  }
}
