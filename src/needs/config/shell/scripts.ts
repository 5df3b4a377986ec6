import { programPaths } from "../../../image/programs.ts";
import { modulesInCommand } from "../../../modules/modprobe-command.ts";
import { baseName } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { decodeText, meaningfulLines } from "../../../support/text.ts";
import type { Variables } from "../../../syntax/shell/variables.ts";
import { documentExpansions, expansions, isKnown, lengthOf } from "../../../syntax/shell/variables.ts";
import type { Reason } from "../../reason.ts";
import { may } from "../../requests.ts";
import { isVendors, type Job, type Survey } from "../survey.ts";
import type { Call, Text } from "./call.ts";
import { gather, type Step, scriptLines } from "./gather.ts";
import { programNamed } from "./programs.ts";

/** Their arguments may name a program, which they don't run. */
const ONLY_MENTIONS =
  /^(\[\[?|test|case|for|which|type|hash|e?grep|sed|awk|cat|cp|mv|rm|ln|ls|ch(mod|own)|touch|logger|log_\w*msg|e(begin|end|info|warn|error)|die|pidof|pgrep|pkill|killall|status_of_proc|dpkg\S*|update-alternatives)$/;
const WRAPPER =
  /^(exec|eval|command|env|sudo|nohup|setsid|nice|ionice|chrt|taskset|time|timeout|flock|busybox|chpst|systemd-(cat|run|inhibit)|start-stop-daemon|start_daemon|daemon)$/;
const SHELL = /^(ba|da|a|k|mk|z)?sh$|^openrc-run$|^runscript$/;
/** Telling that a program is compiled takes reading it. These, half of all that a boot runs, are known to be. */
const COMPILED =
  /^((\/usr)?\/(s?bin|lib\/(systemd|udev))\/)?(systemd-[\w-]+|dbus-\w+|\w+_id|(journal|login)ctl|udevadm|kmod|agetty)$/;
/** So are larger ones. */
const SCRIPT_BYTES = 512 * 1024;

/** Reads a command line that a unit, a rule or a hook holds. */
export function readCommand(survey: Survey, { text, reason, variables }: Job & { type: "command" }): void {
  const program = /[;&|`(\n]/.test(text) ? "" : (text.split(" ", 1)[0] as string);
  const isInert = COMPILED.test(program) && !programNamed(baseName(program)) && !WRAPPER.test(baseName(program));
  if (!isInert) readShell(survey, { text, locate: () => reason }, new Map(variables));
}

/** Reads a program that is run, if it is a script. */
export function readScript(survey: Survey, { path, isShell }: Job & { type: "script" }): void {
  const { image } = survey;
  if (COMPILED.test(path) || !survey.isFirst(`script ${image.realPath(path)} ${isShell}`)) return;
  if (!isShell && (image.stat(path)?.size ?? 0) > SCRIPT_BYTES) return;
  const bytes = image.read(path, LIMITS.configurationBytes);
  if (!bytes || bytes.toString("latin1", 0, 4) === "\x7fELF") return;
  const text = decodeText(bytes);
  if (!text.startsWith("#!") && text.slice(0, 256).includes("\0")) return;
  const locate = scriptLines(path);
  const interpreter = /^#!(.*)/.exec(text)?.[1]?.split(/\s+/).map(baseName);
  if (isShell ?? interpreter?.some((word) => SHELL.test(word)) ?? true) {
    readShell(survey, { text, locate }, new Map([["0", [path]]]));
  } else if (interpreter?.includes("nft")) {
    survey.queue({ type: "command", text: 'nft -f "$0"', reason: locate(1), variables: new Map([["0", [path]]]) });
  } else {
    // In another language, a call such as `run(["modprobe", "x"])` still reads as a command once it is bare.
    for (const line of meaningfulLines(text)) {
      const bare = line.text
        .replace(/["']/g, "")
        .replace(/[[\],]/g, " ")
        .replace(/[()`]/g, ";");
      survey.add(locate(line.number), may(...modulesInCommand(bare).slice(0, 256)));
    }
  }
}

function readShell(survey: Survey, script: Text, variables: Variables): void {
  for (const step of gather(survey, script, variables)) {
    if (ONLY_MENTIONS.test(step.words[0] as string)) continue;
    for (const words of expansions(step.words, variables)) readStep(survey, step, words, variables);
  }
}

function readStep(survey: Survey, step: Step, words: string[], variables: Variables): void {
  const own = step.locate(step.line);
  const head = baseName(words[0] ?? "");
  survey.spend(lengthOf(words), own);
  if (ONLY_MENTIONS.test(head) || (head === "command" && /^-[vV]/.test(words[1] ?? ""))) return;
  const start = words.findIndex((word) => programNamed(baseName(word)) && !/\s/.test(word));
  const program = words[start];
  // A script of the user's may have the name of a known program.
  const isUsers = program?.startsWith("/") && !isVendors(program);
  if (start !== 0 || isUsers)
    followProgram(survey, start < 0 || isUsers ? words : words.slice(0, start), own, variables);
  if (program === undefined) return;

  // An unknown word before a known program may be a wrapper, such as a function that logs it and runs it.
  const reason = start === 0 || WRAPPER.test(head) ? own : { ...own, optional: true };
  const expanded = (word?: string): string[] => (word ? [...expansions([word], variables)].flat() : []);
  const piped = step.source?.words[0] === "cat" ? step.source : undefined;
  const inputs = [step.input, piped?.input, ...(piped?.words.slice(1) ?? [])].flatMap(expanded);
  const documents = Array.from(documentsOf(step, variables), (document) => {
    survey.spend(document.text.length, own);
    return document;
  });
  const call: Call = { name: baseName(program), args: words.slice(start + 1), reason, inputs, documents };
  for (const output of step.output ? expanded(step.output) : [undefined]) {
    survey.spend(lengthOf(words), own);
    programNamed(call.name)?.(survey, { ...call, output });
  }
}

/** The text on a command's standard input, from a here-document or from `echo`. */
function* documentsOf({ document, source, locate, line }: Step, variables: Variables): Generator<Text> {
  const [feeder, ...args] = source?.words ?? [];
  const body = document ?? (feeder === "cat" ? source?.document : undefined);
  if (body) {
    for (const text of documentExpansions(body.text, variables))
      yield { text, locate: (own) => locate(body.line + own - 1) };
  } else if (feeder === "echo" || feeder === "printf") {
    for (const words of expansions(args, variables)) {
      const text = words.filter((word) => !/^(-[en]+|%s(\\n)?)$/.test(word)).join(" ");
      yield { text: text.replaceAll("\\n", "\n"), locate: () => locate(line) };
    }
  }
}

/** Queues the script that a command runs, itself or through a shell or a wrapper. */
function followProgram(survey: Survey, words: string[], reason: Reason, variables: Variables): void {
  const isWrapped = WRAPPER.test(baseName(words[0] ?? ""));
  for (const [index, word] of (isWrapped ? words : words.slice(0, 1)).entries()) {
    const name = baseName(word);
    const rest = (): string[] => words.slice(index + 1);
    if (SHELL.test(name) || /^(python|perl|ruby|node|lua)[\d.]*$/.test(name)) {
      const flag = SHELL.test(name) ? rest().findIndex((arg) => /^-\w*c/.test(arg)) : -1;
      const operand =
        rest()
          .slice(flag + 1)
          .find((arg) => !arg.startsWith("-")) ?? "";
      if (flag >= 0) survey.queue({ type: "command", text: operand, reason, variables });
      else
        for (const path of survey.expand(operand))
          survey.queue({ type: "script", path, reason, isShell: SHELL.test(name) });
      return;
    }
    if (name === "eval") {
      const line = rest().filter((one) => one !== "eval");
      survey.queue({ type: "command", text: line.join(" "), reason });
      return;
    }
    if (WRAPPER.test(name) || !isKnown(word)) continue;
    // The distribution's scripts call hundreds of compiled tools by bare name, and each other by path.
    const searches = /^[\w.-]+$/.test(word) && !(reason.kind === "script" && isVendors(reason.from));
    const beside = word.startsWith("./") ? (variables.get("0") ?? []).map((own) => `${own}/../${word}`) : [];
    const globs = word.startsWith("/") ? [word] : searches ? programPaths(survey.image, word) : beside;
    for (const glob of globs.filter((one) => !COMPILED.test(one) && survey.isFirst(`program ${one}`))) {
      for (const path of survey.expand(glob)) survey.queue({ type: "script", path, reason });
    }
  }
}
