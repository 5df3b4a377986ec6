import { baseName } from "../../support/file-names.ts";
import { lazy } from "../../support/remembered.ts";
import { isVendors } from "../../system/files/ownership.ts";
import type { Reason } from "../core/reason.ts";
import { optionValue, TAKES_CODE } from "../survey/call.ts";
import type { Survey } from "../survey/survey.ts";
import type { Entry } from "../table/entry.ts";
import { addEntry } from "./entry-needs.ts";
import { Parts } from "./parts.ts";
import { Scanner } from "./scanner.ts";

/** A program that something in the image starts. */
interface Started {
  /** By the name that it is called with. */
  path: string;
  args: readonly string[];
  /** The line that starts it. */
  reason: Reason;
  /** Set where nothing of it is left unread, as with a shell script. */
  isRead?: boolean;
}

/** What the programs that an image starts ask of the kernel: by the table where that has them, and else by a scan. */
export class StartedPrograms {
  private readonly scanner = lazy((): Scanner => new Scanner(this.survey));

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
    // What a script runs comes here in its turn.
    if (!isKnown && started.isRead) return;
    if (!isKnown && !reason.isGuess && !(isInterpreter && isChore(started))) survey.onUnknownProgram?.(path, reason);
    if ((isKnown && !entries.some(({ scan }) => scan)) || !survey.seen.isFirst(`scan ${real} ${args}`)) return;
    this.scanner().scan(path, args, isInterpreter ? [] : [path, ...module]);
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

function hasNeeds({ keep, families, mounts, uses, runs, cases, scan }: Entry): boolean {
  return [keep, families, mounts, uses, runs, cases, scan].some(Boolean);
}
