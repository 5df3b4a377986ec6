import { baseName } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { parseShell } from "../syntax/shell/parse.ts";
import { MODULE_FILE, moduleName } from "./names.ts";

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
