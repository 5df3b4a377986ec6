import { modulesInCommand } from "../../../modules/modprobe-command.ts";
import { baseName } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { decodeText, meaningfulLines } from "../../../support/text.ts";
import type { Variables } from "../../../syntax/shell/variables.ts";
import { documentExpansions, expansions, lengthOf } from "../../../syntax/shell/variables.ts";
import { readProgram } from "../../programs/started.ts";
import type { Reason } from "../../reason.ts";
import { may } from "../../requests.ts";
import { followOwnHooks } from "../startup/hooks.ts";
import { isVendors, type Job, type Locator, type Survey } from "../survey.ts";
import type { Call, Text } from "./call.ts";
import { gather, type ScriptFile, type Step, scriptLines } from "./gather.ts";
import { BUILT_IN, launch, leadsOn, ONLY_MENTIONS, SHELL, type Site, WRAPPER } from "./launch.ts";
import { programNamed } from "./programs.ts";
import { foldersOf } from "./scope.ts";

/** Telling that a program is compiled takes reading it. These, half of all that a boot runs, are known to be. */
const COMPILED =
  /^(\/usr)?\/(s?bin|lib\/systemd(\/system-generators)?)\/(systemd(-[\w-]+)?|dbus-\w+|(system|journal|login)ctl|udevadm|kmod|agetty)$/;
const SMALLEST_COMPILED = 12 * 1024;
/** So are larger ones. */
const SCRIPT_BYTES = 512 * 1024;
/** A script is read again for other arguments or another environment, but after so many times as if for any. */
const MOST_READINGS = 16;
/** A costly reading counts as several. */
const CHARACTERS_PER_READING = 64 * 1024;
/** How many of its choices of arguments a plain tool is read with. */
const PLAIN_CHOICES = 8;
/** Debian's daily chores, which are long and ask nothing of the kernel. */
const CHORES = /^(\/usr)?\/(lib\/apt\/apt\.systemd\.daily|libexec\/dpkg\/dpkg-db-backup|bin\/savelog)$/;

/** Reads a command line that a unit, a rule or a hook holds. */
export function readCommand(survey: Survey, { text, reason, variables = new Map() }: Job & { type: "command" }): void {
  const isGuarded = /\|\||(^|[\s;])(if|case|test|\[\[?)\s/.test(text) && /[;&|\n]/.test(text);
  const own = isGuarded ? { ...reason, optional: true } : reason;
  readShell(survey, { text, locate: () => own }, variables);
}

/** The system's own folders lack a program because it isn't installed. Elsewhere, something may be mounted. */
function isOnAnotherPartition(path: string, reason: Reason): boolean {
  return (
    !/^\/(usr|lib\w*|s?bin|etc|var|run|tmp|proc|sys|dev)\/|^\/[^/]*$/.test(path) &&
    !isVendors(reason.from) &&
    !reason.isGuess
  );
}

/** Reads a program that is run: what it asks for itself, and, if it is a script, its commands. */
export function readScript(survey: Survey, job: Job & { type: "script" }): void {
  const { path, reason, args = [], language } = job;
  const size = survey.image.stat(path)?.size;
  if (size === undefined && !isOnAnotherPartition(path, reason)) return;
  if (CHORES.test(path)) return;
  const isCompiled = size === undefined || size > SCRIPT_BYTES || (size > SMALLEST_COMPILED && COMPILED.test(path));
  const text = language === "none" || (isCompiled && language !== "shell") ? undefined : scriptText(survey, path);
  const interpreter = /^#!(.*)/
    .exec(text ?? "")?.[1]
    ?.split(/\s+/)
    .map(baseName);
  const isShell = language ? language === "shell" : (interpreter?.some((word) => SHELL.test(word)) ?? true);
  const isRead = language === "none" || (text !== undefined && (isShell || interpreter?.includes("nft")));
  if (survey.isFirst(`program ${path} ${args.join(" ")} ${reason.optional} ${reason.isGuess}`))
    readProgram(survey, { path, args, reason, isRead });
  const locate = scriptLines(path);
  if (text !== undefined && isShell) readShellScript(survey, job, text);
  else if (!survey.isFirst(`other ${path}`)) return;
  else if (interpreter?.includes("nft")) {
    survey.queue({ type: "command", text: 'nft -f "$0"', reason: locate(1), variables: new Map([["0", [path]]]) });
  } else {
    // In another language, a call such as `run(["modprobe", "x"])` still reads as a command once it is bare.
    for (const line of text && /modprobe|insmod/.test(text) ? meaningfulLines(text) : []) {
      const bare = line.text
        .replace(/["']/g, "")
        .replace(/[[\],]/g, " ")
        .replace(/[()`]/g, ";");
      survey.add(locate(line.number), may(...modulesInCommand(bare).slice(0, 256)));
    }
  }
  if (
    (text === undefined || !isShell) &&
    language !== "none" &&
    !COMPILED.test(path) &&
    !ONLY_MENTIONS.test(baseName(path))
  )
    followOwnHooks(survey, { path, args, reason });
}

const texts = new WeakMap<Survey, Map<string, string | undefined>>();

/** None for a compiled program. */
function scriptText(survey: Survey, path: string): string | undefined {
  const known = texts.get(survey) ?? new Map<string, string | undefined>();
  const real = survey.image.realPath(path);
  if (!known.has(real)) {
    const bytes = survey.image.read(real, LIMITS.configurationBytes);
    const text = bytes && bytes.toString("latin1", 0, 4) !== "\x7fELF" ? decodeText(bytes) : undefined;
    texts.set(
      survey,
      known.set(real, text?.startsWith("#!") || !text?.slice(0, 256).includes("\0") ? text : undefined),
    );
  }
  return known.get(real);
}

function readShellScript(survey: Survey, job: Job & { type: "script" }, text: string): void {
  const { path, args = [], variables } = job;
  // What a distribution's script runs is no surer than that it runs itself.
  const isGuess = Boolean(job.reason.isGuess) && isVendors(path);
  const lines = scriptLines(path);
  const locate: Locator = isGuess ? (line) => ({ ...lines(line), isGuess }) : lines;
  const key = `script ${survey.image.realPath(path)} ${isGuess}`;
  const inherited = [...(variables ?? [])].filter(([name]) => /^(PWD|PATH)$/.test(name) || text.includes(name));
  const given = /\$\{?[1-9@*]|for \w+\s*(;|do)/.test(text) ? args : [];
  const takeTurn = (): boolean =>
    Array.from({ length: MOST_READINGS }).some((_, turn) => survey.isFirst(`${key} turn ${turn}`));
  const read = (start: [string, string[]][], words: string[]): void => {
    if (!survey.isFirst(`${key} ${JSON.stringify([start, words])}`)) return;
    const unset = path.includes("/init.d/") ? unsetSettings(text) : [];
    const before = survey.spent;
    readShell(survey, { text, locate }, new Map(start), { path, args: words, unset });
    for (let cost = survey.spent - before; cost > CHARACTERS_PER_READING && takeTurn(); )
      cost -= CHARACTERS_PER_READING;
  };
  if (!survey.isFirst(`${key} asked ${JSON.stringify([inherited, given])}`)) return;
  if (takeTurn()) read(inherited, given);
  else read([], []);
}

/** An init script has no environment to speak of, so what it tests for being empty is so unless a file sets it. */
function unsetSettings(text: string): string[] {
  if (/\beval\s/.test(text)) return [];
  const tests = text.matchAll(/-[nz] "?\$\{?([A-Z_]\w{0,64})|\$\{?([A-Z_]\w{0,64})\}?" !?= ""/g);
  return Array.from(tests, ([, first, second]) => (first ?? second) as string);
}

function readShell(survey: Survey, script: Text, inherited: Variables, file?: ScriptFile & { path: string }): void {
  const variables = new Map(inherited);
  if (file) variables.set("0", [file.path]).set("BASH_SOURCE", [file.path]);
  const { steps, functions } = gather(survey, script, variables, file);
  const exported = [...new Set([...inherited.keys(), "PWD", "PATH"])].filter((name) => /^[A-Za-z_]\w*$/.test(name));
  for (const step of steps) {
    const site = { reason: step.locate(step.line), values: step.values, exported };
    const [head = "", ...args] = step.words;
    if (ONLY_MENTIONS.test(head)) {
      if (!functions.has(head) && survey.isFirst(`tool ${head}`)) launch(survey, [head], site);
      continue;
    }
    const namesKnown = (): boolean => args.some((word) => programNamed(baseName(word)));
    if (
      /^(echo|printf)$/.test(head)
        ? !/^["']?(\$|\/(proc|sys)\/)/.test(step.output ?? "")
        : (functions.has(head) || BUILT_IN.test(head)) && !leadsOn(head) && !namesKnown()
    )
      continue;
    // Every choice of values matters only where the words are looked into.
    const isOwn = !isVendors(site.reason.from) && head.includes("/");
    let left =
      isOwn || !/^[\w./-]+$/.test(head) || leadsOn(baseName(head)) || namesKnown()
        ? Number.POSITIVE_INFINITY
        : PLAIN_CHOICES;
    for (const words of expansions(step.words, step.values)) {
      readStep(survey, step, words, site, functions);
      if (--left === 0) break;
    }
  }
}

function readStep(survey: Survey, step: Step, words: string[], site: Site, functions: ReadonlySet<string>): void {
  const own = site.reason;
  const head = baseName(words[0] ?? "");
  survey.spend(lengthOf(words), own);
  if (head === "command" && /^-[vV]/.test(words[1] ?? "")) return;
  if (!functions.has(words[0] ?? "")) launch(survey, words, site);
  if (ONLY_MENTIONS.test(head)) return;
  const start = words.findIndex((word) => programNamed(baseName(word)) && !/\s/.test(word));
  const program = words[start];
  if (program === undefined) return;

  // An unknown word before a known program may be a wrapper, such as a function that logs it and runs it.
  const isSure = start === 0 || WRAPPER.test(head);
  const reason = isSure ? own : { ...own, optional: true };
  if (!isSure) launch(survey, words.slice(start), { ...site, reason });
  const expanded = (word?: string): string[] => (word ? [...expansions([word], step.values)].flat() : []);
  const piped = step.source?.words[0] === "cat" ? step.source : undefined;
  const inputs = [step.input, piped?.input, ...(piped?.words.slice(1) ?? [])].flatMap(expanded);
  const documents = Array.from(documentsOf(step), (document) => {
    survey.spend(document.text.length, own);
    return document;
  });
  const folders = foldersOf(step.values);
  const call: Call = { name: baseName(program), args: words.slice(start + 1), reason, folders, inputs, documents };
  for (const output of step.output ? expanded(step.output) : [undefined]) {
    survey.spend(lengthOf(words), own);
    programNamed(call.name)?.(survey, { ...call, output });
  }
}

/** The text on a command's standard input, from a here-document or from `echo`. */
function* documentsOf({ document, source, locate, line, values }: Step): Generator<Text> {
  const [feeder, ...args] = source?.words ?? [];
  const body = document ?? (feeder === "cat" ? source?.document : undefined);
  if (body) {
    for (const text of documentExpansions(body.text, values))
      yield { text, locate: (own) => locate(body.line + own - 1) };
  } else if (feeder === "echo" || feeder === "printf") {
    for (const words of expansions(args, values)) {
      const text = words.filter((word) => !/^(-[en]+|%s(\\n)?)$/.test(word)).join(" ");
      yield { text: text.replaceAll("\\n", "\n"), locate: () => locate(line) };
    }
  }
}
