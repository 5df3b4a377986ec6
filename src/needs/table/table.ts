import { readdirSync } from "node:fs";
import type { Image } from "../../image/image.ts";
import { assetPath, readAsset } from "../../support/assets.ts";
import { Refusal } from "../../support/errors.ts";
import { baseName } from "../../support/file-names.ts";
import { GlobIndex } from "../../support/look-up.ts";
import { didYouMean } from "../../support/near.ts";
import { remembered } from "../../support/remembered.ts";
import { checked, parseJson } from "../../support/schema.ts";
import { type Arguments, type Entry, entrySchema, tellsOfCalls } from "./entry.ts";
import { SETS } from "./sets.ts";

export const USERS_FOLDER = "/etc/kmodtrim/programs.d";

/** Entries by names or globs. One with a slash is for a whole path. */
class Index {
  private readonly byPath: GlobIndex<Entry>;
  private readonly byName: GlobIndex<Entry>;

  constructor(entries: readonly Entry[], namesOf: (entry: Entry) => readonly string[] | undefined) {
    const pairs = entries.flatMap((entry) => (namesOf(entry) ?? []).map((name) => [name, entry] as const));
    this.byPath = new GlobIndex(pairs.filter((pair) => pair[0].includes("/")));
    this.byName = new GlobIndex(pairs.filter((pair) => !pair[0].includes("/")));
  }

  find(paths: readonly string[]): Entry[] {
    const names = [...new Set(paths.concat(paths.map(baseName)))];
    return [...new Set(names.flatMap((name) => (name.includes("/") ? this.byPath : this.byName).find(name)))];
  }
}

/** What is known of programs: our own entries, and those that the image adds. */
export class ProgramTable {
  readonly entries: readonly Entry[];
  /** The entries that state all that their programs need. One of ours with no `basis` only tells how to read a call. */
  readonly programs: Index;
  readonly libraries: Index;
  readonly withStrings: readonly Entry[];
  private readonly calls: Index;
  private readonly callsByWord = new Map<string, Entry[]>();
  private matchingMilliseconds = 4000;
  private readonly users: ReadonlyMap<Entry, string>;

  constructor(image: Image) {
    this.users = usersEntries(image);
    this.entries = [...shippedEntries(), ...this.users.keys()];
    this.programs = new Index(this.entries, (entry) => (entry.basis || this.isUsers(entry) ? entry.programs : []));
    this.libraries = new Index(this.entries, ({ libraries }) => libraries);
    this.withStrings = this.entries.filter(({ strings }) => strings);
    // A command often names its program without the folder, so these go by the file's name where that is plain.
    const plain = (path: string): string => (/[*?[]/.test(baseName(path)) ? path : baseName(path));
    this.calls = new Index(this.entries.filter(tellsOfCalls), ({ programs }) => programs?.map(plain));
    for (const [entry, source] of this.users) this.checkSets(entry, source);
  }

  isUsers(entry: Entry): boolean {
    return this.users.has(entry);
  }

  /**
   * Runs `match`, which uses an entry's expressions. A user's may take for ever, and so may ours on the endless line of
   * a `longFile`, so all of those share a few seconds.
   */
  bounded<T>(entry: Entry, match: () => T, longFile?: string): T {
    const source = this.users.get(entry) ?? longFile;
    if (source === undefined) return match();
    const start = performance.now();
    try {
      const timeout = Math.max(Math.ceil(this.matchingMilliseconds), 1);
      return process.getBuiltinModule("node:vm").runInNewContext("match()", { match }, { timeout });
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "ERR_SCRIPT_EXECUTION_TIMEOUT") throw error;
      throw new Refusal(
        "limit",
        `${source}: matching a regular expression takes too long`,
        "write it with no repeat inside another, such as (a+)+, or shorten the line that it is tried on",
      );
    } finally {
      this.matchingMilliseconds -= performance.now() - start;
    }
  }

  /** The entries that tell what a call does, by a command's first word. */
  called(word: string): readonly Entry[] {
    return remembered(this.callsByWord, word, () => this.calls.find([word]));
  }

  argumentsOf(word: string): Arguments | undefined {
    return this.called(word).findLast((entry) => entry.arguments)?.arguments;
  }

  /** Whether a program's arguments are of one of these kinds. */
  takes(word: string, ...kinds: Arguments["are"][]): boolean {
    return kinds.some((kind) => kind === this.argumentsOf(word)?.are);
  }

  /** Whether a call of it asks the kernel for something by itself. */
  hasReader(word: string): boolean {
    return this.called(word).some(({ reader, eachCall }) => reader || eachCall);
  }

  /** `a/b` is the part of the set `a` that our programs use, so what a user adds to `a` is in it too. */
  set(name: string): Entry[] {
    const [whole] = name.split("/");
    return this.entries.filter((entry) => entry.set === name || (entry.set === whole && this.isUsers(entry)));
  }

  private checkSets(entry: Entry, source: string): void {
    const unknown = [entry, ...(entry.cases ?? [])]
      .flatMap(({ uses = [] }) => uses)
      .find((name) => this.set(name).length === 0);
    if (unknown === undefined) return;
    const sets = this.entries.flatMap(({ set }) => set ?? []).sort();
    throw new Refusal(
      "bad-input",
      `${source}: there is no set ${unknown}`,
      didYouMean(unknown, sets) ?? `there are ${sets.join(", ")}`,
    );
  }
}

export function shippedEntries(): Entry[] {
  const files = readdirSync(assetPath("templates/programs")).sort();
  return [...files.flatMap((file): Entry[] => JSON.parse(readAsset(`templates/programs/${file}`))), ...SETS];
}

/** Each with its file. A file holds a list of entries, or just one. */
function usersEntries(image: Image): Map<Entry, string> {
  const files = image.list(USERS_FOLDER).filter((name) => /^[^.].*\.json$/i.test(name));
  return new Map(
    files.flatMap((file) => {
      const path = `${USERS_FOLDER}/${file}`;
      const source = { name: image.describe(path), code: "bad-input", hint: "mend the file" } as const;
      const entries = [parseJson(image.readText(path)?.trimEnd() || "[]", source)].flat();
      return entries.map((entry, index) => {
        const name = entries.length > 1 ? `${source.name}, entry ${index + 1}` : source.name;
        return [checked(entrySchema(), entry, { ...source, name }), name] as const;
      });
    }),
  );
}
