import { baseName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { remembered } from "../../support/remembered.ts";
import type { Reason } from "../core/reason.ts";
import { type Code, commandsIn, FILLED_IN, pathsIn, readCode, settingsCode } from "../scan/code.ts";
import { type Means, meansOf, type Sign, signsOf, standsAlone, WordFinder } from "../scan/signs.ts";
import type { Survey } from "../survey/survey.ts";
import { addEntry, addPlugIns } from "./entry-needs.ts";
import { Parts } from "./parts.ts";

/** What one file shows. Programs share libraries, so each file is read once. */
interface Finds {
  signs: Set<Sign>;
  means: Means[];
  commands: string[];
  /** The libraries by their names, each with its path if the image has it. */
  libraries: [name: string, path: string | undefined][];
  /** Its plug-ins and imports. */
  others: string[];
}

type ReasonFor = (detail: string, file?: string) => Reason;

/** Looks in programs for what they can ask of the kernel. Nothing is run. */
export class Scanner {
  private readonly finder: WordFinder<Sign>;
  private readonly parts: Parts;
  private readonly finds = new Map<string, Finds>();

  constructor(private readonly survey: Survey) {
    this.finder = new WordFinder(signsOf(survey.catalog, survey.programs().entries));
    this.parts = new Parts(survey);
  }

  /** Scans the `files` of a program with its libraries, its plug-ins, its configuration and its arguments. */
  scan(path: string, args: readonly string[], files: readonly string[]): void {
    const reasonFor: ReasonFor = (detail, file = path) => ({
      ...{ kind: "program", from: path, optional: true, isGuess: true },
      detail: file === path ? detail : `${detail} in ${file}`,
    });
    const start = this.survey.needs.length;
    const code = this.codeOf(files, reasonFor);
    const linked = new Set([...code.values()].flatMap(({ libraries }) => libraries.map(([, file]) => file)));
    const means = [...new Set([...code.values()].flatMap((finds) => finds.means))];
    // A library serves many programs, and its words are not meant for what this one can do.
    for (const [file, finds] of code) this.add(finds, linked.has(file) ? finds.means : means, file, reasonFor);
    for (const file of this.parts.configuration(path, args)) this.add(this.findsIn(file), means, file, reasonFor);
    this.add(this.findsOf(settingsCode(path, args.join(" "))), means, "its arguments", reasonFor);
    addPlugIns(this.survey, start, reasonFor);
  }

  /** The files with all that they load. A library that the table has counts by its entry, and is not read. */
  private codeOf(files: readonly string[], reasonFor: ReasonFor): Map<string, Finds> {
    const { survey } = this;
    const code = new Map(files.map((file) => [file, this.findsIn(file)]));
    const met = new Set<string>();
    const follow = (name: string, file: string | undefined): void => {
      if (met.size === met.add(file ?? name).size || code.size >= LIMITS.programParts) return;
      const entries = survey.programs().libraries.find([name]);
      for (const entry of entries) addEntry(survey, entry, reasonFor(`uses ${name}`));
      if (file && (entries.length === 0 || entries.some(({ scan }) => scan))) code.set(file, this.findsIn(file));
    };
    // A Map's iterator also visits what is added meanwhile.
    for (const { libraries, others } of code.values()) {
      for (const [name, file] of libraries) follow(name, file);
      for (const file of others) follow(baseName(file), file);
    }
    return code;
  }

  private add({ signs, commands }: Finds, means: readonly Means[], file: string, reasonFor: ReasonFor): void {
    for (const { text, entry, means: needed } of signs)
      if (!needed || means.includes(needed)) addEntry(this.survey, entry, reasonFor(`the string "${text}"`, file));
    for (const text of commands) {
      const reason = reasonFor(`the command "${text.replaceAll(FILLED_IN, "...").trim()}"`, file);
      if (this.survey.seen.isFirst(`guess ${reason.from} ${text}`)) this.survey.queue.command(text, reason);
    }
  }

  private findsIn(path: string): Finds {
    const { image } = this.survey;
    return remembered(this.finds, image.realPath(path), () =>
      this.findsOf(readCode(image, path) ?? settingsCode(path, "")),
    );
  }

  private findsOf(code: Code): Finds {
    const { image } = this.survey;
    const isProgram = (path: string): boolean =>
      image.stat(path)?.type === "file" && ((image.stat(path)?.mode ?? 0) & 0o111) !== 0;
    const inSymbols = this.finder.find(code.symbols, ({ isFragment = false }) => isFragment);
    return {
      signs: new Set([...this.finder.find(code.text, (sign, at) => standsAlone(code, sign, at)), ...inSymbols]),
      means: meansOf(code),
      commands: [...commandsIn(code), ...pathsIn(code).filter((path) => !/\.so/.test(path) && isProgram(path))].slice(
        0,
        LIMITS.programParts,
      ),
      libraries: code.libraries.map((name) => [name, this.parts.library(code, name)]),
      others: [...this.parts.plugIns(code), ...this.parts.imports(code)],
    };
  }
}
