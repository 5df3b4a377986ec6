// The trials, and what each was seen to do. The survey and the tests of the table both read them here.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { parse, stringify } from "yaml";

export const TRIALS = join(import.meta.dirname, "trials");
const SEEN = join(import.meta.dirname, "seen.yaml");

const readYaml = (path) => parse(readFileSync(path, "utf8")) ?? {};

export function readTrials() {
  return readdirSync(TRIALS).flatMap((file) =>
    Object.entries(readYaml(join(TRIALS, file))).map(([name, trial]) => ({
      ...trial,
      name,
      packages: (trial.packages ?? name).split(" "),
    })),
  );
}

/** By the trial's name: the programs that it `ran` and the modules that it `loaded`, with spaces between them. */
export const readSeen = () => readYaml(SEEN);

export function record(name, result) {
  const text = stringify({ ...readSeen(), [name]: result }, { sortMapEntries: true, lineWidth: 0 });
  writeFileSync(SEEN, `# What each trial ran and loaded in Debian 12, written by scripts/survey-programs.js.\n${text}`);
}
