import { posix } from "node:path";
import { baseName } from "../../support/file-names.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { isBinary, meaningfulLines } from "../../support/text.ts";
import { type Command, parseShell, scriptOf } from "../../syntax/shell/parse.ts";
import { DEVICES_ALIAS, documentExpansions, expansions, isKnown, type Values } from "../../syntax/shell/variables.ts";
import { optionValue } from "../survey/call.ts";
import type { Survey } from "../survey/survey.ts";
import { foldersOf } from "./words.ts";

// What commands print, where the image tells. Each function gives undefined where only the running system knows.

const LONGEST_SUBSTITUTION = 512;
const MOST_LINES = 255;
const LONGEST_PIPE = 8;
const MAY_BE_KNOWN =
  /^(\$\(|`)\s*(<|\(|(\S*\/)?(cd|pwd|dirname|basename|readlink|realpath|which|command|type|ls|find|cat|e?grep|sed|awk|cut|sort|tr|xargs)\b)/;
const MADE_AT_RUN_TIME = /^(\/var)?\/(run|tmp|proc|sys|dev)\//;

/** The values of a substitution. A list is one value, with a line for each of its entries. */
export function outputOf(survey: Survey, substitution: string, values: Values): string[] | undefined {
  if (substitution.length > LONGEST_SUBSTITUTION || !MAY_BE_KNOWN.test(substitution)) return undefined;
  const script = scriptOf(substitution).replace(/^\s*</, "cat <");
  const found = /^\s*(?:which|command -v|type -[pP])\s+([\w-]+)/.exec(script)?.[1];
  if (found) return [found];
  const modules = /\b(?:find|ls)\s.*[\s"'/]([\w-]{3,}\*)\.ko\b/s.exec(script)?.[1];
  if (modules) return [modules];

  const commands = parseShell(script);
  const last = commands.at(-1);
  if (!last || last.isTooDeep) return undefined;
  const name = baseName(last.words[0] as string);
  const folder = commands.findLast(({ words }) => words[0] === "cd");
  const pathsOf = ({ words }: Command): string[] | undefined => {
    const paths = [...expansions(words.slice(1).filter(isOperand), values)].flat();
    return paths.length > 0 && paths.every(isKnown) ? paths : undefined;
  };
  if (name === "pwd") return folder ? pathsOf(folder) : values.get("PWD");
  if (name === "dirname") return pathsOf(last)?.map((path) => posix.dirname(path));
  if (name === "basename" && last.words.length === 2) return pathsOf(last)?.map(baseName);
  if (name === "readlink" || name === "realpath") {
    const paths = pathsOf(last);
    return paths?.every((path) => path.startsWith("/") && !MADE_AT_RUN_TIME.test(path))
      ? paths.map((path) => survey.image.realPath(path))
      : undefined;
  }
  const lines = linesPrinted(survey, last, values);
  return lines && [lines.join("\n")];
}

/** The lines on a command's standard input, but for comments. */
export function linesGiven(survey: Survey, command: Command, values: Values, depth = 0): string[] | undefined {
  const { input, document, source } = command;
  if (document) return [...documentExpansions(document.text, values)].flatMap(entriesOf);
  if (input?.startsWith("$(")) return values.get(input)?.flatMap(entriesOf);
  if (input) return linesOfFiles(survey, [input], values);
  return source && depth < LONGEST_PIPE ? linesPrinted(survey, source, values, depth + 1) : undefined;
}

function linesOfFiles(survey: Survey, words: string[], values: Values): string[] | undefined {
  const globs = [...expansions(words, values)].flat();
  if (globs.length > 0 && globs.every((glob) => baseName(glob) === DEVICES_ALIAS)) return [DEVICES_ALIAS];
  if (globs.some((glob) => !isKnown(glob) || MADE_AT_RUN_TIME.test(glob))) return undefined;
  const found = globs.map((glob) => survey.files.expandIn(foldersOf(values), glob));
  // A file that the image lacks may be written at boot.
  if (found.some((paths) => paths.length === 0)) return undefined;
  const texts = found.flat().map((path) => {
    const size = survey.image.stat(path)?.size ?? 0;
    if (size > 64 * 1024) return "\0";
    survey.budget.spend(size, { from: path });
    return survey.image.readText(path) ?? "";
  });
  const lines = texts.flatMap(entriesOf);
  return texts.some(isBinary) || lines.length > MOST_LINES ? undefined : lines;
}

/** The files that `find` may name. Of its tests only one `-name` counts, so these are never too few. */
function filesFound(survey: Survey, args: string[], values: Values): string[] | undefined {
  if (namesAliases(args)) return [DEVICES_ALIAS];
  const end = args.findIndex((word) => !/^["$/.\w]/.test(word));
  const tops = [...expansions(args.slice(0, end < 0 ? undefined : end), values)].flat();
  const isNarrowed = !args.some((word) => /^(-o|-or|-not|\\?!)$/.test(word));
  const named = (isNarrowed && optionValue(args, "-name")?.replace(/["'\\]/g, "")) || "*";
  const isInImage = (top: string): boolean => isKnown(top) && /^\/./.test(top) && !MADE_AT_RUN_TIME.test(`${top}/`);
  if (!tops.every(isInImage) || !isKnown(named) || args.includes("-printf")) return undefined;
  const found: string[] = [];
  for (let level = tops.flatMap((top) => survey.files.entries(top)); level.length > 0; ) {
    if (found.push(...level.slice(0, MOST_LINES + 1)) > MOST_LINES) return undefined;
    const folders = level.filter((path) => tops.includes(path) || survey.image.lstat(path)?.type === "folder");
    level = folders.flatMap((folder) => survey.image.list(folder).map((name) => posix.join(folder, name)));
  }
  const files = found.filter((path) => survey.image.stat(path)?.type === "file" && fnmatch(named, baseName(path)));
  return files.length > 0 ? files : undefined;
}

/** For `xargs` and `find -exec`: the command with `$variable` where each listed word goes, and how to learn those words. */
export function listedCommand(
  survey: Survey,
  command: Command,
  values: Values,
  variable: string,
): { words: string[]; list: () => string[] | undefined } | undefined {
  const { words } = command;
  const name = baseName(words[0] ?? "");
  const placed = (own: string[]): string[] => own.map((word) => word.replaceAll("{}", `\${${variable}}`));
  if (name === "xargs") {
    const file = words.find((word, index) => word.includes("/") && words[index - 1] === "-a");
    return {
      words: words.some((word) => word.includes("{}")) ? placed(words) : [...words, `$${variable}`],
      list: () => (file ? linesOfFiles(survey, [file], values) : linesGiven(survey, command, values)),
    };
  }
  const start = name === "find" ? words.findIndex((word) => /^-exec(dir)?$/.test(word)) : -1;
  if (start < 0) return undefined;
  const end = words.findIndex((word, index) => index > start && /^["'\\]?[;+]["']?$/.test(word));
  return {
    words: placed(words.slice(start + 1, end < 0 ? undefined : end).map((word) => word.replace("'{}'", "{}"))),
    list: () => filesFound(survey, words.slice(1, start), values),
  };
}

const namesAliases = (words: readonly string[]): boolean =>
  words.some((word) => /^["']?\/sys\b/.test(word)) && words.some((word) => /modalias/i.test(word));

const isOperand = (word: string): boolean => !word.startsWith("-");

const entriesOf = (text: string): string[] => meaningfulLines(text).map((line) => line.text.replace(/\s#.*/, ""));

/** What a filter only leaves out counts as printed. One that changes its lines is unknown. */
function linesPrinted(survey: Survey, command: Command, values: Values, depth = 0): string[] | undefined {
  // Whatever a pipe does to the devices' aliases, they stay that.
  for (let [one, left]: [Command | undefined, number] = [command, LONGEST_PIPE]; one && left-- > 0; one = one.source)
    if (namesAliases(one.words)) return [DEVICES_ALIAS];
  const [head = "", ...args] = command.words;
  const name = baseName(head);
  const operands = args.filter(isOperand);
  const bare = args.map((word) => word.replace(/["']/g, ""));
  const from = (files: string[]): string[] | undefined =>
    files.length > 0 ? linesOfFiles(survey, files, values) : linesGiven(survey, command, values, depth);
  const paths = operands.filter((word) => /^"?[$/.\w][^\s;]*$/.test(word) && !/^(s\W|\/.*\/d$)/.test(word));
  const firstWords = (lines?: string[]): string[] | undefined => lines?.map((line) => line.replace(/\s.*/, ""));

  if (name === "echo") return [...expansions(operands, values)].flatMap((words) => entriesOf(words.join(" ")));
  if (name === "ls" && operands.length > 0 && operands.every((word) => word.includes("*")))
    return [...expansions(operands, values)].flat();
  if (name === "find") return filesFound(survey, args, values);
  if (/^(cat|sort|uniq)$/.test(name) || (name === "xargs" && operands.length === 0)) return from(operands);
  if (/^e?grep$/.test(name) && !args.some((word) => /^-\w*[oclLqr]/.test(word)))
    return from(args.includes("-e") ? paths : operands.slice(1));
  if (name === "tr" && bare.every((word) => /^(-[sd]|(\\[nrt]| )+)$/.test(word))) return from([]);
  if (name === "awk" && /\{\s*print \$1;?\s*\}$/.test(bare[0] ?? "")) return firstWords(from(args.slice(1)));
  if (name === "cut" && /^-d ?[# ] -f ?1( |$)/.test(bare.join(" "))) return from(paths.filter((word) => word !== "1"));
  if (name !== "sed") return undefined;
  const edits = operands
    .filter((word) => !paths.includes(word))
    .flatMap((word) => word.replace(/["']/g, "").split(";"));
  return edits.every((edit) => /^\s*(\/.*\/ ?d|s\/[^/]*#[^/]*\/\/g?)?\s*$/.test(edit)) ? from(paths) : undefined;
}
