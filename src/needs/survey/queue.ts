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
  /** Set where it inherits no other variables than these. */
  isClean?: boolean;
}

/** Code in another language that has no file of its own, as after `-c` or in a here-document. */
export interface CodeJob {
  type: "code";
  text: string;
  /** As the command names it. */
  interpreter: string;
  /** The line that holds it. */
  reason: Reason;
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
  /** The program that runs it, where the command doesn't name the file itself, as with `make` and `python3 -m`. */
  runner?: string;
  /** Set where all that it does is a guess, whoever wrote it. */
  isGuess?: boolean;
}

type Job = ServiceJob | CommandJob | CodeJob | ScriptJob;

/** What has come of a service's start. */
export interface Start {
  /** Where the service is defined. */
  from: string;
  /** Whether it leads to a program that is more than a shell script or a plain tool. */
  reachesProgram?: boolean;
  /** The first command whose program can't be told. */
  open?: Reason;
}

const CHARACTERS_PER_JOB = 512;
const CHARACTERS_PER_VARIABLE = 4;

/** What the device will start. Reading one of these may find more, so they wait their turn. */
export class Queue {
  private readonly jobs: [Job, Start | undefined][] = [];
  readonly starts: Start[] = [];
  /** The start that the job in hand follows from. */
  start?: Start;

  constructor(private readonly budget: Budget) {}

  service(name: string, reason: Reason, user?: User): void {
    this.add({ type: "service", name, reason, user });
  }

  command(text: string, reason: Reason, variables?: Variables, how?: Pick<CommandJob, "isClean">): void {
    this.add({ type: "command", text, reason, variables, ...how });
  }

  code(text: string, interpreter: string, reason: Reason): void {
    this.add({ type: "code", text, interpreter, reason });
  }

  /** What `add` queues starts the service that `from` defines, and so does all that follows from it. */
  starting(from: string, add: () => void): void {
    const outer = this.start;
    this.start = { from };
    this.starts.push(this.start);
    add();
    this.start = outer;
  }

  script(
    path: string,
    reason: Reason,
    how?: Pick<ScriptJob, "args" | "variables" | "language" | "runner" | "isGuess">,
  ): void {
    this.add({ type: "script", path, reason, ...how });
  }

  /** Every job in order, with those that are added meanwhile. */
  *drain(): Iterable<Job> {
    while (this.jobs.length > 0) {
      for (const [job, start] of this.jobs.splice(0)) {
        this.start = job.type === "service" ? undefined : start;
        yield job;
      }
    }
    this.start = undefined;
  }

  private add(job: Job): void {
    const variables = ("variables" in job && job.variables?.size) || 0;
    this.budget.spend(CHARACTERS_PER_JOB + variables * CHARACTERS_PER_VARIABLE, job.reason);
    this.jobs.push([job, this.start]);
  }
}
