import type { Image } from "../../image/image.ts";
import type { Catalog } from "../../modules/catalog.ts";
import { lazy, remembered } from "../../support/remembered.ts";
import type { Warn } from "../../support/warnings.ts";
import { Authors } from "../../system/files/ownership.ts";
import type { System } from "../../system/system.ts";
import { type Context, type ExplainedNeed, explained, type Need, type WholeFamily } from "../core/need.ts";
import { type Reason, sourceText } from "../core/reason.ts";
import { ProgramTable } from "../table/table.ts";
import { Budget, Seen } from "./bounds.ts";
import { Files } from "./files.ts";
import { Queue } from "./queue.ts";

/** One reading of a system's configuration. It gathers the needs that readers find, and lends them what they share. */
export class Survey implements Context {
  readonly system: System;
  readonly image: Image;
  readonly catalog: Catalog;
  warn: Warn;
  onUnknownProgram: Context["onUnknownProgram"];
  readonly onDevice: Context["onDevice"];
  readonly budget: Budget;
  readonly seen = new Seen();
  readonly authors = new Authors();
  readonly queue: Queue;
  readonly files: Files;
  readonly programs = lazy((): ProgramTable => new ProgramTable(this.image));
  readonly nodeAliases = lazy((): string[] => this.catalog.aliases.matching("devname:*").map(({ pattern }) => pattern));
  /** The real paths of the files whose meaning the user's own entries state. */
  readonly described = new Set<string>();
  /** The real paths of the programs and scripts that something starts. */
  readonly started = new Set<string>();
  /** The files and folders that may not be read, or that come after all that a bound allows. */
  readonly unread = new Set<string>();
  readonly needs: ExplainedNeed[] = [];
  private readonly conditional = new Map<string, { when: readonly string[]; reads: (() => void)[] }>();
  /** While `readConditional` runs: the modules that all it finds hangs on. */
  private when?: readonly string[];

  constructor({ system, catalog, warn, onUnknownProgram, onDevice }: Context) {
    this.system = system;
    this.image = system.image;
    this.catalog = catalog;
    this.warn = warn;
    this.onUnknownProgram = onUnknownProgram;
    this.onDevice = onDevice;
    this.budget = new Budget(this.image);
    this.queue = new Queue(this.budget);
    this.files = new Files(this.image, this.budget, this.seen);
  }

  /** A ruleset asks for the same thing on hundreds of lines; a file's first such line is the reason. */
  add(reason: Reason, needs: readonly Need[]): void {
    const fresh = needs.filter(({ what, as, when, optional }) =>
      this.seen.isFirst(`need ${reason.from} ${what} ${as} ${when} ${Boolean(optional || reason.optional)}`),
    );
    const { when } = this;
    for (const need of explained(fresh, reason, this.catalog)) this.needs.push(when ? { when, ...need } : need);
  }

  /** For what can't be understood: keeps all that it might mean, and says so. */
  unclear(reason: Reason, cause: string, all: WholeFamily): void {
    // A script that makes its rules does so on many lines.
    const isNews = reason.kind !== "script" || this.seen.isFirst(`unclear ${reason.from} ${cause} ${reason.isGuess}`);
    if (isNews && !reason.isGuess)
      this.warn("unclear-configuration", `${sourceText(reason)}: ${cause}; keeping ${all.name}`);
    this.add(reason, all.needs);
  }

  /** For a matter that a file may raise on many lines. */
  warnOnce(code: Parameters<Warn>[0], reason: Reason, message: string): void {
    if (this.seen.isFirst(`${code} ${reason.from}`)) this.warn(code, `${sourceText(reason)}: ${message}`);
  }

  /** For what happens only once one of these modules is loaded: all that `read` adds or starts hangs on them. */
  onceLoaded(when: readonly string[], read: () => void): void {
    remembered(this.conditional, `${when}`, () => ({ when, reads: [] })).reads.push(read);
  }

  /** For what may never run: its needs count, but nothing in it is the user's to settle. */
  quietly(read: () => void): void {
    const { warn, onUnknownProgram } = this;
    [this.warn, this.onUnknownProgram] = [() => {}, undefined];
    try {
      read();
    } finally {
      [this.warn, this.onUnknownProgram] = [warn, onUnknownProgram];
    }
  }

  /** Comes last, so that a file which counts in any case is not taken to hang on a module. */
  readConditional(readJobs: () => void): void {
    for (const { when, reads } of this.conditional.values()) {
      this.when = when;
      this.seen.apart(() => {
        for (const read of [...reads, readJobs]) read();
      });
    }
    this.when = undefined;
  }
}
