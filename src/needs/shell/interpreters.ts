// What an interpreter needs follows from its code, so the code is queued in its place.
import { baseName } from "../../support/file-names.ts";
import { isKnown } from "../../syntax/shell/variables.ts";
import { optionValues, TAKES_CODE } from "../survey/call.ts";
import type { Survey } from "../survey/survey.ts";
import { filesNamed, pathsOf, type Site } from "./program-paths.ts";
import { foldersOf } from "./words.ts";
import { documentsOf, inputsOf } from "./written-files.ts";

/** The options that code follows, where they are not the usual `-c` and `-e`. */
const CODE_OPTIONS: [language: string, option: RegExp][] = [
  ["perl", /^-[a-z\d]{0,6}[eE]$/],
  ["php", /^-r$/],
  ["node", /^(-p|-p?e|--eval|--print)$/],
];

export const isMake = (word: string): boolean => /^g?make$/.test(baseName(word));

/** Queues an interpreter's code: on its command line, in a file or on its input. False where none was found. */
export function interpret(survey: Survey, [word = "", ...args]: string[], site: Site): boolean {
  const { reason } = site;
  const name = baseName(word);
  const own = CODE_OPTIONS.find(([language]) => name.startsWith(language))?.[1] ?? TAKES_CODE;
  const takesCode = (option = ""): boolean => own.test(option);
  const takesValue = (option = ""): boolean =>
    /^-[IWX]$/.test(option) || (/^(php|node|ruby|lua)/.test(name) && /^(-[cdlr]|--require)$/.test(option));
  const at = args.findIndex(
    (arg, index) => takesCode(args[index - 1]) || (!/^-./.test(arg) && !takesValue(args[index - 1])),
  );
  const [operand = "-", option] = [args[at], args[at - 1]];
  if (takesCode(option)) {
    const pieces = args.filter((_, index) => index === at || (index > at && args[index - 1] === option));
    survey.queue.code(pieces.join("\n"), word, reason);
    return true;
  }
  const documents = operand === "-" ? [...documentsOf(site.step)] : [];
  for (const { text } of documents) survey.queue.code(text, word, reason);
  const named = operand === "-" ? inputsOf(site.step) : [operand];
  const paths =
    /^-[a-zA-Z]{0,4}m$/.test(option ?? "") && name.startsWith("python")
      ? ownModule(survey, operand, site)
      : named.flatMap((one) => filesNamed(survey, site, one));
  const rest = at < 0 ? [] : args.slice(at + 1);
  const [runner] = paths.some((path) => baseName(path) !== baseName(operand)) ? pathsOf(survey, word, site) : [];
  for (const path of paths) survey.queue.script(path, reason, { args: rest, language: "other", runner });
  return documents.length + paths.length > 0;
}

/** Python looks for a module in its working folder and in `PYTHONPATH` before those that are installed. */
function ownModule(survey: Survey, name: string, { values }: Site): string[] {
  const folders = [...(values.get("PWD") ?? []), ...(values.get("PYTHONPATH") ?? []).flatMap((one) => one.split(":"))];
  const path = name.replaceAll(".", "/");
  return [`${path}/__main__.py`, `${path}.py`].flatMap((file) => survey.files.expandIn(folders.filter(isKnown), file));
}

/** Queues the Makefiles that a call of make reads. False where they can't be told. */
export function runMake(survey: Survey, [word = "", ...args]: string[], site: Site): boolean {
  const changes = optionValues(args, "-C", "--directory");
  const named = optionValues(args, "-f", "--file", "--makefile");
  const below = (name: string): string =>
    [...changes, name].reduce((folder, part) => (part.startsWith("/") ? part : `${folder}/${part}`));
  const isThere = (name: string): boolean => survey.files.expandIn(foldersOf(site.values), below(name)).length > 0;
  const names = named.length > 0 ? named : [["GNUmakefile", "makefile"].find(isThere) ?? "Makefile"];
  const paths = names.flatMap((name) => filesNamed(survey, site, below(name)));
  const [runner] = pathsOf(survey, word, site);
  for (const path of paths) survey.queue.script(path, site.reason, { args, language: "other", runner });
  return paths.length > 0;
}
