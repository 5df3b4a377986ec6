import { programPaths } from "../../image/programs.ts";
import { baseName } from "../../support/file-names.ts";
import { lazy } from "../../support/remembered.ts";
import { isMakefile } from "../../syntax/makefile.ts";
import { isVendors } from "../../system/files/ownership.ts";
import type { Reason } from "../core/reason.ts";
import { SHELL_SCRIPT } from "../scan/code.ts";
import { optionValue, TAKES_CODE } from "../survey/call.ts";
import type { CodeJob } from "../survey/queue.ts";
import type { Survey } from "../survey/survey.ts";
import { hasNeeds } from "../table/entry.ts";
import { addEntry } from "./entry-needs.ts";
import { Parts } from "./parts.ts";
import { type ReasonFor, Scanner } from "./scanner.ts";

/** A program that something in the image starts. */
interface Started {
  /** By the name that it is called with. */
  path: string;
  args: readonly string[];
  /** The line that starts it. */
  reason: Reason;
  /** Set where nothing of it is left unread, as with a shell script. */
  isRead?: boolean;
  /** The interpreter, where the command names that and not the file. */
  runner?: string;
}

/** What the programs that an image starts ask of the kernel: by the table where that has them, and else by a scan. */
export class StartedPrograms {
  readonly scanner = lazy((): Scanner => new Scanner(this.survey));

  constructor(private readonly survey: Survey) {}

  read(started: Started): void {
    const { survey } = this;
    const table = survey.programs();
    const { args, reason } = started;
    const module = this.pythonModule(started);
    const path = module[0] ?? started.path;
    const real = survey.image.realPath(path);
    const found = table.programs.find([path, survey.image.locate(path), real]);
    // A program of the user's may share its name with a plain tool.
    const entries = found.filter((entry) => table.isUsers(entry) || isVendors(real) || hasNeeds(entry));
    const own = { kind: "program", from: path, detail: "by the table of programs", optional: reason.optional };
    for (const entry of entries) addEntry(survey, entry, own, args);
    const isKnown = entries.length > 0;
    const isInterpreter = table.takes(path, "code");
    survey.started.add(real);
    // What a shell script runs comes here in its turn. A reader only knows what its program is given.
    const isLeftToReader =
      table.hasReader(path) && isVendors(path) && !SHELL_SCRIPT.test(survey.image.head(path, 64) ?? "#!/bin/sh");
    const isRead = started.isRead && !isLeftToReader;
    if (!isKnown && isRead) return;
    if (!isKnown && !reason.isGuess && !(isInterpreter && isChore(started)))
      survey.onUnknownProgram?.(path, reason, started.runner ?? (isMakefile(path) ? "/usr/bin/make" : undefined));
    // Only a trial, or the user's own word, says that an entry lacks nothing.
    const isProven = isRead || entries.some((entry) => entry.basis === "booted" || table.isUsers(entry));
    if ((isProven && !entries.some(({ scan }) => scan)) || !survey.seen.isFirst(`scan ${real} ${args}`)) return;
    this.scanner().scan(path, args, isInterpreter ? [] : [path, ...module]);
  }

  /** Code that has no file of its own is known by the file that holds it. */
  readCode({ text, interpreter, reason }: CodeJob): void {
    const { survey } = this;
    // A package's script, and any init script, uses an interpreter to handle text.
    const isChore = isVendors(reason.from) || reason.from.startsWith("/etc/init.d/");
    const [program = interpreter] = interpreter.includes("/") ? [] : programPaths(survey.image, interpreter);
    if (
      !isChore &&
      !reason.isGuess &&
      !survey
        .programs()
        .programs.find([reason.from])
        .some(({ basis }) => basis !== "read")
    )
      survey.onUnknownProgram?.(reason.from, reason, program);
    // Preparing the scan takes longer than all else in a plain plan.
    if (
      (isChore && !/modprobe|insmod|mount|socket|system/.test(text)) ||
      !survey.seen.isFirst(`code ${reason.from} ${text}`)
    )
      return;
    const reasonFor: ReasonFor = (detail) => ({ ...reason, detail, optional: true, isGuess: true });
    this.scanner().scanFile(reason.from, reasonFor, { text });
  }

  /** Whether the table has all that a script needs, so that what its text leaves open is no loss. */
  isDescribed(path: string): boolean {
    const entries = this.survey.programs().programs.find([path, this.survey.image.realPath(path)]);
    return entries.some((entry) => hasNeeds(entry) && !entry.scan);
  }

  /** With `python -m NAME`, the program is that module. Its main file comes first. */
  private pythonModule({ path, args }: Started): string[] {
    const name = baseName(path).startsWith("python") ? optionValue(args, "-m")?.split(".")[0] : undefined;
    const files = name ? new Parts(this.survey).pythonModule(name, "/") : [];
    return [...files.filter((file) => file.endsWith(`/${name}/__main__.py`)), ...files];
  }
}

/** A package's script uses an interpreter to handle text, and an init script does so on the command line. */
function isChore({ args, reason }: Started): boolean {
  const isOneLiner = args.some((arg) => TAKES_CODE.test(arg));
  return (reason.kind === "script" && isVendors(reason.from)) || (isOneLiner && reason.from.startsWith("/etc/init.d/"));
}
