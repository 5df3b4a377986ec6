import { baseName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import type { Survey } from "../config/survey.ts";
import { resolveNeed } from "../need.ts";
import type { Reason } from "../reason.ts";
import { type Code, readCode } from "./code.ts";
import { commandsIn, pathsIn } from "./commands.ts";
import { addEntry } from "./entry-needs.ts";
import { Parts } from "./parts.ts";
import { type Means, meansOf, type Sign, signsOf, standsAlone } from "./signs.ts";
import type { ProgramTable } from "./table.ts";
import { WordFinder } from "./word-finder.ts";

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

/** Looks in programs for what they can ask of the kernel. Nothing is run. */
export class Scanner {
  private readonly finder: WordFinder<Sign>;
  private readonly parts: Parts;
  private readonly finds = new Map<string, Finds | undefined>();

  constructor(
    private readonly survey: Survey,
    private readonly table: ProgramTable,
  ) {
    this.finder = new WordFinder(signsOf(survey.catalog, table.entries));
    this.parts = new Parts(survey);
  }

  /** Scans a program with its libraries, its plug-ins, its configuration and its arguments. */
  scan(path: string, args: readonly string[]): void {
    const { survey, table } = this;
    const reasonFor = (detail: string, file = path): Reason => ({
      ...{ kind: "program", from: path, optional: true, isGuess: true },
      detail: file === path ? detail : `${detail} in ${file}`,
    });
    const start = survey.needs.length;
    const files = new Map([[path, this.findsIn(path)]]);
    const follow = (other: string): void => {
      if (!files.has(other) && files.size < LIMITS.programParts) files.set(other, this.findsIn(other));
    };
    if (args.includes("-m"))
      for (const file of this.parts.pythonModule(args[args.indexOf("-m") + 1]?.split(".")[0] ?? "", "/")) follow(file);
    // A Map's iterator also visits what is added meanwhile.
    for (const finds of files.values()) {
      for (const [name, file] of [
        ...(finds?.libraries ?? []),
        ...(finds?.others ?? []).map((other) => [baseName(other), other] as const),
      ]) {
        const entries = table.libraries.find([name]);
        for (const entry of entries) addEntry(survey, table, entry, reasonFor(`uses ${name}`));
        if (file && (entries.length === 0 || entries.some(({ scan }) => scan))) follow(file);
      }
    }
    const means = new Set([...files.values()].flatMap((finds) => finds?.means ?? []));
    for (const file of this.parts.configuration(path, args)) follow(file);
    files.set(
      "its arguments",
      this.findsOf({ path, text: args.join(" "), layout: "script", symbols: "", libraries: [], libraryFolders: [] }),
    );

    for (const [file, finds] of files) {
      for (const sign of finds?.signs ?? [])
        if (!sign.means || means.has(sign.means))
          addEntry(survey, table, sign.entry, reasonFor(`the string "${sign.text}"`, file));
      for (const text of finds?.commands ?? [])
        survey.queue({
          type: "command",
          text,
          reason: reasonFor(`the command "${text.replaceAll("$unknown", "...").trim()}"`, file),
        });
    }
    this.addPlugIns(start, reasonFor);
  }

  /** The kernel loads a framework's plug-ins by names that the program may never have, such as IPsec's ciphers. */
  private addPlugIns(start: number, reasonFor: (detail: string) => Reason): void {
    const { survey, table } = this;
    const left = new Set(table.entries.filter(({ frameworks }) => frameworks));
    for (let index = start; index < survey.needs.length; index++) {
      const need = survey.needs[index];
      if (!need || need.as) continue;
      const names = Object.values(resolveNeed(survey.catalog, need)).flat();
      for (const entry of left) {
        const name = entry.frameworks?.find((framework) => names.includes(framework));
        if (name && left.delete(entry)) addEntry(survey, table, entry, reasonFor(`a plug-in of ${name}`));
      }
    }
  }

  private findsIn(path: string): Finds | undefined {
    const real = this.survey.image.realPath(path);
    if (!this.finds.has(real)) {
      const code = readCode(this.survey.image, path);
      this.finds.set(real, code && this.findsOf(code));
    }
    return this.finds.get(real);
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
