import { baseName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { remembered } from "../../support/remembered.ts";
import { LineCounter, placeText } from "../../syntax/lines.ts";
import { isVendors } from "../../system/files/ownership.ts";
import type { Reason } from "../core/reason.ts";
import { type Code, readCode, scriptCode, settingsCode } from "../scan/code.ts";
import { commandsIn, describeCommand, pathsIn } from "../scan/commands.ts";
import { type Means, meansOf, type Sign, signsOf, standsAlone, WordFinder } from "../scan/signs.ts";
import type { Survey } from "../survey/survey.ts";
import { hasNeeds } from "../table/entry.ts";
import { addDevice, deviceNamesIn } from "./devices.ts";
import { addEntry, addPlugIns } from "./entry-needs.ts";
import { Parts } from "./parts.ts";

/** What one file shows, each find with the line that has it where the file is text. Programs share libraries, so each is read once. */
interface Finds {
  signs: [Sign, line?: number][];
  commands: [string, line?: number][];
  devices: [string, line?: number][];
  isCompiled: boolean;
  means: Means[];
  /** The libraries by their names, each with its path if the image has it. */
  libraries: [name: string, path: string | undefined][];
  /** Its plug-ins and imports. */
  others: string[];
}

const LISTS = ["signs", "commands", "devices", "means", "libraries", "others"] as const;

/** The reason for what was found in a file of a program, or with no file for the program as a whole. */
export type ReasonFor = (detail: string, file?: string, line?: number) => Reason;

/** Looks in programs for what they can ask of the kernel. Nothing is run. */
export class Scanner {
  private readonly finder: WordFinder<Sign>;
  private readonly parts: Parts;
  private scanned = 0;
  private readonly finds = new Map<string, Finds>();

  constructor(private readonly survey: Survey) {
    this.finder = new WordFinder(signsOf(survey.catalog, survey.programs().withStrings));
    this.parts = new Parts(survey);
  }

  /** Scans the `files` of a program with its libraries, its plug-ins, its configuration and its arguments. */
  scan(path: string, args: readonly string[], files: readonly string[]): void {
    const reasonFor: ReasonFor = (detail, file = path, line = undefined) => ({
      ...{ kind: "program", from: path, optional: true, isGuess: true },
      ...(file === path ? { line, detail } : { detail: `${detail} in ${placeText({ from: file, line })}` }),
    });
    const start = this.survey.needs.length;
    const means = this.addAll(new Map(files.map((file) => [file, this.findsIn(file)])), reasonFor);
    for (const file of this.parts.configuration(path, args)) this.add(this.findsIn(file), means, file, reasonFor);
    const given = this.findsOf(settingsCode(path, args.join(" ")));
    this.add(given, means, "its arguments", (detail, file) => reasonFor(detail, file));
    addPlugIns(this.survey, start, reasonFor);
  }

  /** Scans a file that nothing is seen to start, or with `text` code that stands in it. `isAlone` leaves out what it loads. */
  scanFile(path: string, reasonFor: ReasonFor, { text, isAlone = false }: { text?: string; isAlone?: boolean }): void {
    const start = this.survey.needs.length;
    const finds = text === undefined ? this.findsIn(path) : this.findsOf(scriptCode(path, text));
    this.addAll(new Map([[path, finds]]), reasonFor, isAlone);
    addPlugIns(this.survey, start, reasonFor);
  }

  /** Adds some files with all that they load, and gives their means. A library that the table has counts by its entry. */
  private addAll(code: Map<string, Finds>, reasonFor: ReasonFor, isAlone = false): Means[] {
    const { survey } = this;
    const met = new Set<string>();
    const follow = (name: string, file: string | undefined): void => {
      if (met.size === met.add(file ?? name).size) return;
      const entries = survey.programs().libraries.find([name]);
      for (const entry of entries) addEntry(survey, entry, reasonFor(`uses ${name}`));
      if (!file || isAlone || (entries.length > 0 && !entries.some(({ scan }) => scan))) return;
      if (code.size < LIMITS.programParts) code.set(file, this.findsIn(file));
      else survey.unread.add(file);
    };
    // A Map's iterator also visits what is added meanwhile.
    for (const { libraries, others } of code.values()) {
      for (const [name, file] of libraries) follow(name, file);
      for (const file of others) follow(baseName(file), file);
    }
    const linked = new Set([...code.values()].flatMap(({ libraries }) => libraries.map(([, file]) => file)));
    const means = [...new Set([...code.values()].flatMap((finds) => finds.means))];
    // A library serves many programs, and its words are not meant for what this one can do.
    for (const [file, finds] of code) this.add(finds, linked.has(file) ? finds.means : means, file, reasonFor);
    return means;
  }

  private add(finds: Finds, means: readonly Means[], file: string, reasonFor: ReasonFor): void {
    const { survey } = this;
    for (const [{ text, entry, means: needed }, line] of finds.signs)
      if (!needed || means.includes(needed)) addEntry(survey, entry, reasonFor(`the string "${text}"`, file, line));
    for (const [name, line] of finds.devices)
      addDevice(survey, name, reasonFor(`the string "${name}"`, file, line), finds.isCompiled || isVendors(file));
    for (const [text, line] of finds.commands) {
      const reason = reasonFor(describeCommand(text), file, line);
      if (survey.seen.isFirst(`guess ${reason.from} ${text}`)) survey.queue.command(text, reason);
    }
  }

  private findsIn(path: string): Finds {
    const { image } = this.survey;
    return remembered(this.finds, image.realPath(path), () => {
      const all = this.findsOf(settingsCode(path, ""));
      const size = image.stat(path)?.size ?? 0;
      if (this.scanned + size > LIMITS.scannedBytes) {
        this.survey.unread.add(path);
        return all;
      }
      this.scanned += size;
      for (const code of readCode(image, path)) {
        const finds = this.findsOf(code);
        for (const key of LISTS) (all[key] as unknown[]).push(...finds[key]);
        all.isCompiled = finds.isCompiled;
      }
      return all;
    });
  }

  private findsOf(code: Code): Finds {
    const { image } = this.survey;
    const table = this.survey.programs();
    const isCompiled = code.layout !== "script" && code.layout !== "settings";
    const isProgram = (path: string): boolean =>
      !/\.so/.test(path) && image.stat(path)?.type === "file" && ((image.stat(path)?.mode ?? 0) & 0o111) !== 0;
    const matters = (word: string): boolean =>
      table.hasReader(word) || table.takes(word, "command", "shell") || table.programs.find([word]).some(hasNeeds);
    const placed = <T>(found: Iterable<[T, number | undefined]>): [T, number?][] => {
      const lines = new LineCounter(code.text);
      const all = [...found].sort(([, a = 0], [, b = 0]) => a - b);
      return all.map(([each, at]) => [each, isCompiled || at === undefined ? undefined : lines.at(at)]);
    };
    return {
      signs: placed<Sign>([
        ...this.finder.find(code.text, (sign, at) => standsAlone(code, sign, at)),
        ...this.finder.find(code.symbols, ({ isFragment = false }) => isFragment),
        ...code.requests.map(({ sign, keep, at }): [Sign, number | undefined] => [{ text: sign, entry: { keep } }, at]),
      ]),
      isCompiled,
      means: meansOf(code),
      // A piece of a string keeps all of it in memory, and a copy doesn't.
      ...structuredClone<Pick<Finds, "commands" | "devices" | "libraries" | "others">>({
        commands: [
          ...placed(commandsIn(code, matters)),
          ...pathsIn(code)
            .filter(isProgram)
            .map((path): [string] => [path]),
        ],
        devices: placed(deviceNamesIn(code.text, isCompiled)),
        libraries: code.libraries.map((name) => [name, this.parts.library(code, name)]),
        others: [...this.parts.plugIns(code), ...this.parts.imports(code)],
      }),
    };
  }
}
