import { baseName } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { GlobIndex } from "../support/look-up.ts";
import { remembered } from "../support/remembered.ts";
import { quoted } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { type ConfigFile, continuedLines, type Place, placeText } from "../syntax/lines.ts";
import { parseShell } from "../syntax/shell/parse.ts";
import { MODULE_FILE, moduleName, normalAlias } from "./names.ts";

/** A line that makes a request for `pattern` load `targets`. */
interface Directive {
  kind: "alias" | "softdep" | "weakdep" | "install";
  pattern: string;
  targets: string[];
  /** What an `install` line runs. */
  command?: string;
  place: Place;
}

export interface ModprobeConfig {
  directives: Directive[];
  /** The lines of one kind that apply to a name. */
  linesFor(kind: Directive["kind"], name: string): readonly Directive[];
  /** Each blacklisted module, with the file and line that say so. */
  blacklist: Map<string, Place>;
}

/** kmod ignores words before `pre:`, and all but a module's first line. cifs declares its ciphers so, and needs them. */
export function softdepTargets(words: string): string[] {
  return words.split(/\s+/).filter((word) => word !== "" && word !== "pre:" && word !== "post:");
}

/** Reads modprobe.d files, and modules.softdep and modules.weakdep, which have the same syntax. */
export function parseModprobeConfig(files: readonly ConfigFile[], warn: Warn): ModprobeConfig {
  const indexes = new Map<Directive["kind"], GlobIndex<Directive>>();
  const indexOf = (kind: Directive["kind"]): GlobIndex<Directive> =>
    new GlobIndex(config.directives.filter((line) => line.kind === kind).map((line) => [line.pattern, line]));
  const config: ModprobeConfig = {
    directives: [],
    linesFor: (kind, name) => remembered(indexes, kind, () => indexOf(kind)).find(name),
    blacklist: new Map(),
  };
  for (const { path, text } of files) {
    for (const line of continuedLines(text)) {
      const place = { from: path, line: line.number };
      const [kind, subject = "", ...words] = line.text.split(/\s+/);
      const pattern = normalAlias(subject);
      const rest = words.join(" ");
      if (kind === "blacklist" && subject) config.blacklist.set(pattern, place);
      else if (kind === "alias" && rest) config.directives.push({ kind, pattern, targets: words.slice(0, 1), place });
      else if (kind === "install" && rest)
        config.directives.push({ kind, pattern, targets: modulesInCommand(rest), command: rest, place });
      else if (kind === "softdep" || kind === "weakdep")
        config.directives.push({ kind, pattern, targets: softdepTargets(rest), place });
      else if (kind !== "options" && kind !== "remove")
        warn("ignored-line", `${placeText(place)}: ignored, as modprobe ignores it: ${quoted(line.text)}`);
    }
  }
  return config;
}

const OPTIONS_WITH_VALUE = /^(-[a-zA-Z]*[CdSw]|--(config|dirname|set-version|wait))$/;
const REMOVES = /^(-[a-zA-Z]*r[a-zA-Z]*|--remove)$/;
const LOADS_ALL = /^(-[a-zA-Z]*a[a-zA-Z]*|--all)$/;

/**
 * What the `modprobe` and `insmod` calls in a shell command would load. Nothing is run, and conditions are not
 * weighed: every call counts. A word with a variable or a specifier in it is returned as it stands.
 */
export function modulesInCommand(command: string, depth = 0): string[] {
  if (!/modprobe|insmod/.test(command) || depth > LIMITS.includeDepth) return [];
  return parseShell(command).flatMap((simple) => {
    const words = simple.words.map((word) => word.replace(/["']/g, ""));
    // A word with blanks in it may be a command itself, as after `sh -c`.
    const inner = words.filter((word) => /\s/.test(word) && !/^(\$\(|`)/.test(word));
    return [
      ...loadedBy(words.filter((word) => !/\s/.test(word))),
      ...inner.flatMap((word) => modulesInCommand(word, depth + 1)),
    ];
  });
}

/** The same for one command, already split into words. */
export function loadedBy(words: string[]): string[] {
  // systemd allows prefixes such as `-` before the program.
  const at = words.findIndex((word) => /^[-@+!:]*(modprobe|insmod)$/.test(baseName(word)));
  const args = words.slice(at + 1);
  if (at < 0 || args.some((word) => REMOVES.test(word))) return [];
  const operands = args.filter(
    (word, index) => !word.startsWith("-") && !OPTIONS_WITH_VALUE.test(args[index - 1] ?? ""),
  );
  // Without --all, the words after the first are the module's parameters.
  return (args.some((word) => LOADS_ALL.test(word)) ? operands : operands.slice(0, 1))
    .filter((word) => !word.includes("="))
    .map((word) => (MODULE_FILE.test(word) ? moduleName(word) : word));
}
