import { posix } from "node:path";
import { baseName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { isBinary } from "../../support/text.ts";
import { documentExpansions, expansions, isKnown } from "../../syntax/shell/variables.ts";
import type { Reason } from "../core/reason.ts";
import { optionValue, type Text } from "../survey/call.ts";
import { capped, warnOfCap } from "../survey/caps.ts";
import { LARGEST_FILE } from "../survey/files.ts";
import type { Survey } from "../survey/survey.ts";
import type { Step } from "./script-variables.ts";
import { foldersOf } from "./words.ts";

const COPIES = /^(cp|install|ln|mv|rsync)$/;
/** What they print is their input, or near enough to it, as when they fill in a template. */
const FILTERS = /^(cat|sed|envsubst|e?grep|m4)$/;
const SED_ADDS = /^(?:\$|\d+|\/.*\/) ?[aic]\\?\s*(.+)/s;
const CONFIGURATION = /^\/(etc|usr|lib|opt|root|home)\//;
const SYSTEM_FOLDER = /^\/(etc|(usr\/(local\/)?)?lib\/(systemd|udev|[\w-]+\.d))\//;
const NO_FILE = /^\/(dev|proc|sys|var\/log)\/|\.(log|pid|lock)$/;
const MOST_COPIES = 256;

/** A command with one choice of values. */
export interface ExpandedCommand {
  name: string;
  args: string[];
  inputs: string[];
  outputs: string[];
  reason: Reason;
}

/** Notes the files that a command writes, where the image tells their text. `script` is the text that it stands in. */
export function readWrites(survey: Survey, step: Step, command: ExpandedCommand, script: string): void {
  const { name, args, outputs, reason } = command;
  // A scratch file matters only if the script goes on to use it.
  const isUsed = (path: string): boolean =>
    CONFIGURATION.test(path) || script.indexOf(step.output ?? path) !== script.lastIndexOf(step.output ?? path);
  const write = (paths: readonly string[], texts: (path: string) => string[]): void => {
    for (const path of paths.filter((one) => one.startsWith("/") && isKnown(one) && !NO_FILE.test(one) && isUsed(one)))
      for (const text of texts(path)) survey.files.willWrite(path, text, reason);
  };
  const folders = foldersOf(step.values);
  /** Only a file that lands among the system's settings is worth a warning if it is not read. */
  const textsOf = (words: readonly string[], target: string): string[] => {
    const paths = words.filter(isKnown).flatMap((word) => survey.files.expandIn(folders, word));
    const isSmall = (path: string): boolean => (survey.image.stat(path)?.size ?? 0) <= LARGEST_FILE;
    const isText = (path: string): boolean =>
      (survey.image.stat(path)?.size ?? 0) <= LIMITS.configurationBytes &&
      !isBinary(survey.image.head(path, 256) ?? "");
    if (SYSTEM_FOLDER.test(target) && (paths.length > MOST_COPIES || paths.some((one) => !isSmall(one) && isText(one))))
      warnOfCap(survey, reason, `this writes ${target} from over ${MOST_COPIES} files or ${LARGEST_FILE / 1024} KiB`);
    return paths
      .slice(0, MOST_COPIES)
      .filter(isSmall)
      .map((path) => survey.image.readText(path) ?? "")
      .filter((text) => !isBinary(text));
  };

  write(name === "tee" ? args : outputs, (path) => [
    ...Array.from(name === "tee" ? documentsOf(step) : textsPrinted(step), ({ text }) => text),
    ...(FILTERS.test(name) ? textsOf([...args, ...command.inputs], path) : []),
  ]);
  if (name === "crontab") {
    const jobs = [
      ...Array.from(documentsOf(step), ({ text }) => text),
      ...textsOf([...args.slice(-1), ...command.inputs], "/etc/crontab"),
    ];
    for (const text of jobs)
      survey.files.willWrite(`/var/spool/cron/crontabs/${optionValue(args, "-u") ?? "root"}`, text, reason);
  }
  if (name === "sed" && args.some((arg) => /^(-\w*i|--in-place)/.test(arg)))
    write(args.slice(-1), () => args.flatMap((arg) => SED_ADDS.exec(arg)?.[1]?.replaceAll("\\n", "\n") ?? []));
  // A copy may be of a whole application, of which only the scripts can matter.
  for (const [from, to] of COPIES.test(name) ? copiesOf(survey, command, folders) : [])
    write([to], () => (SYSTEM_FOLDER.test(to) || survey.files.isExecutableScript(from) ? textsOf([from], to) : []));
}

/** Each file that `cp` and the like are given, or find in a folder, with the place that it gets. */
function copiesOf(survey: Survey, { args, reason }: ExpandedCommand, folders: string[]): [from: string, to: string][] {
  const { image } = survey;
  const named = optionValue(args, "-t", "--target-directory");
  const operands = args.filter((arg) => !arg.startsWith("-") && arg !== named);
  const target = named ?? operands.pop() ?? "";
  if (!target.startsWith("/") || !isKnown(target)) return [];
  const isFolder = named !== undefined || target.endsWith("/") || image.stat(target)?.type === "folder";
  const copies = operands.filter(isKnown).flatMap((word) => {
    const keepsName = isFolder && !/\/\.?$/.test(word);
    return [...new Set(folders.map((folder) => posix.resolve(folder, word)))]
      .flatMap((glob) => survey.files.entries(glob))
      .map((from): [string, string] => [from, keepsName ? posix.join(target, baseName(from)) : target])
      .filter(([from, to]) => from !== to);
  });
  for (const [from, to] of copies)
    for (const name of copies.length <= MOST_COPIES && image.lstat(from)?.type === "folder" ? image.list(from) : [])
      copies.push([posix.join(from, name), posix.join(to, name)]);
  // A script that is left out elsewhere is an unknown program where it is started.
  const holdsSettings = /^\/+\.?$/.test(target) || SYSTEM_FOLDER.test(`${target}/`);
  return holdsSettings ? capped(survey, reason, copies, MOST_COPIES, "copied file") : copies.slice(0, MOST_COPIES);
}

/** The files on a command's standard input, by `<` or from `cat`. */
export function inputsOf({ input, source, values }: Step): string[] {
  const piped = source?.words[0] === "cat" ? [source.input, ...source.words.slice(1)] : [];
  return [input, ...piped].flatMap((word) => (word ? [...expansions([word], values)].flat() : []));
}

/** The text on a command's standard input, from a here-document or from `echo`. */
export function* documentsOf(step: Step): Generator<Text> {
  if (step.document) yield* hereDocuments(step);
  else if (step.source) yield* textsPrinted({ ...step, document: undefined, source: undefined, ...step.source });
}

/** What a command prints, where the script itself holds that text. */
function* textsPrinted(step: Step): Generator<Text> {
  const [head, ...args] = step.words;
  if (head === "cat") yield* hereDocuments(step);
  if (head !== "echo" && head !== "printf") return;
  for (const words of expansions(args, step.values)) {
    const text = words.filter((word) => !/^(-[en]+|%s(\\n)?)$/.test(word)).join(" ");
    yield { text: text.replaceAll("\\n", "\n"), locate: () => step.locate(step.line) };
  }
}

function* hereDocuments({ document, locate, values }: Step): Generator<Text> {
  if (!document) return;
  for (const text of document.isLiteral ? [document.text] : documentExpansions(document.text, values))
    yield { text, locate: (own) => locate(document.line + own - 1) };
}
