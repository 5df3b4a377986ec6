import { readdirSync } from "node:fs";
import type { Image } from "../../image/image.ts";
import { assetPath } from "../../support/assets.ts";
import { Refusal } from "../../support/errors.ts";
import { baseName } from "../../support/file-names.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { didYouMean } from "../../support/near.ts";
import { checked, parseJson } from "../../support/schema.ts";
import { readModuleSets } from "../module-set.ts";
import { Entry } from "./entry.ts";

export const USERS_FOLDER = "/etc/kmodtrim/programs.d";

/** Entries by the names or globs in one of their keys. Most names are plain, and cost one look-up. */
class Index {
  private readonly plain = new Map<string, Entry[]>();
  private readonly globs: [glob: string, entry: Entry][] = [];

  constructor(entries: readonly Entry[], key: "programs" | "libraries") {
    for (const entry of entries) {
      for (const name of entry[key] ?? []) {
        if (/[*?[]/.test(name)) this.globs.push([name, entry]);
        else this.plain.set(name, [...(this.plain.get(name) ?? []), entry]);
      }
    }
  }

  find(paths: readonly string[]): Entry[] {
    const names = [...paths, ...paths.map(baseName)];
    const matches = (glob: string): boolean =>
      names.some((name) => glob.includes("/") === name.includes("/") && fnmatch(glob, name));
    const found = [
      ...names.flatMap((name) => this.plain.get(name) ?? []),
      ...this.globs.flatMap(([glob, entry]) => (matches(glob) ? entry : [])),
    ];
    return [...new Set(found)];
  }
}

/** What is known of programs: our own entries, and those that the image adds. */
export class ProgramTable {
  readonly entries: readonly Entry[];
  readonly programs: Index;
  readonly libraries: Index;
  private readonly users: ReadonlyMap<Entry, string>;

  constructor(image: Image) {
    this.users = usersEntries(image);
    this.entries = [...shippedEntries(), ...this.users.keys()];
    this.programs = new Index(this.entries, "programs");
    this.libraries = new Index(this.entries, "libraries");
    for (const [entry, source] of this.users) this.checkSets(entry, source);
  }

  isUsers(entry: Entry): boolean {
    return this.users.has(entry);
  }

  set(name: string): Entry[] {
    return this.entries.filter(({ set }) => set === name);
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
  return readdirSync(assetPath("templates/programs"))
    .sort()
    .flatMap((file) => readModuleSets<Entry[]>(`programs/${file.replace(/\.json$/, "")}`));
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
        return [checked(Entry, entry, { ...source, name }), name] as const;
      });
    }),
  );
}
