import { definitionsOf, parseAssignments } from "../../syntax/boot-loaders/assignments.ts";
import { BootVariables } from "../../syntax/boot-loaders/variables.ts";
import type { ConfigFile, Place } from "../../syntax/lines.ts";

export interface Listed {
  name: string;
  /** A variable that the files don't set is left as it was written. */
  words: string[];
  place: Place;
  isCutShort: boolean;
}

/** What the files that one shell reads in turn give to the variables whose names match. */
export function listedWords(files: readonly ConfigFile[], names: RegExp): Listed[] {
  const all = files.flatMap(({ path, text }) =>
    parseAssignments(text).map((each) => ({ ...each, place: { from: path, line: each.line } })),
  );
  const variables = new BootVariables(definitionsOf(all));
  return all
    .filter(({ name, isCutShort }) => names.test(name) || isCutShort)
    .map(({ name, value, place, isCutShort }) => {
      // What a list had before has its own line.
      const added = value.replace(new RegExp(`\\$\\{${name}(\\[[@*]\\])?\\}|\\$${name}\\b`, "g"), " ");
      const words = (added.replace(/\[[@*]\]\}/g, "}").match(/\$\([^()]*\)|\S+/g) ?? []).flatMap((word) =>
        variables.expand(word).flatMap((each) => each.match(/\$\([^()]*\)|\S+/g) ?? []),
      );
      return { name, words: names.test(name) ? words : [], place, isCutShort };
    });
}
