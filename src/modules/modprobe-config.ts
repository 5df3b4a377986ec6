import { GlobIndex } from "../support/look-up.ts";
import { remembered } from "../support/remembered.ts";
import { quoted } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { type ConfigFile, continuedLines, type Place, placeText } from "../syntax/lines.ts";
import { modulesInCommand } from "./modprobe-command.ts";
import { normalAlias } from "./names.ts";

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
