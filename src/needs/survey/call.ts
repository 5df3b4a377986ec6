import { isKnown } from "../../syntax/shell/variables.ts";
import { type Locator, linesOf, type Reason } from "../core/reason.ts";
import type { Survey } from "./survey.ts";

/** A program that something in the image runs, with its words expanded as far as they can be. */
export interface Call {
  /** Without its folder. */
  name: string;
  args: string[];
  reason: Reason;
  /** Where it may be run, for the relative paths among its arguments. */
  folders: string[];
  /** The files that it gets on standard input, and the one that it writes. */
  inputs: string[];
  output?: string;
  /** Text that it gets on standard input. */
  documents: Text[];
}

export interface Text {
  text: string;
  locate: Locator;
}

export type Program = (survey: Survey, call: Call) => void;

/** Each value of an option, written `-t x`, `-tx`, `--type x` or `--type=x`; of a keyword such as `type`, the next word. */
export function optionValues(args: readonly string[], ...options: string[]): string[] {
  const prefixes = options
    .filter((option) => option.startsWith("-"))
    .map((option) => (/^-\w$/.test(option) ? option : `${option}=`));
  return args.flatMap((arg, index) => {
    if (options.includes(arg)) return args[index + 1] ?? [];
    const prefix = prefixes.find((start) => arg.startsWith(start));
    return prefix ? arg.slice(prefix.length) : [];
  });
}

/** The first of them. */
export function optionValue(args: readonly string[], ...options: string[]): string | undefined {
  return optionValues(args, ...options)[0];
}

/**
 * The rules that a program loads from `file` or its standard input; undefined where only the running system can
 * know them. A file that the image lacks has none, unless it is in a folder where files are made at run time.
 */
export function loadedTexts(
  survey: Survey,
  call: Call,
  kind: string,
  purpose: string,
  file?: string,
): Text[] | undefined {
  const isPiped = file === undefined || file === "-" || file === "/dev/stdin";
  if (isPiped && call.documents.length > 0) return call.documents;
  const paths = (isPiped ? call.inputs : [file]).flatMap((path) => {
    const found = path.startsWith("/") ? [] : survey.files.expandIn(call.folders, path);
    return found.length > 0 ? found : path;
  });
  const isMadeLater = (path: string): boolean =>
    !isKnown(path) || (/^[^/]|^(\/var)?\/(run|tmp)\//.test(path) && survey.files.expand(path).length === 0);
  if (paths.length === 0 || paths.some(isMadeLater)) return undefined;
  return survey.files.understand(purpose, ...paths).map(({ path, text }) => ({ text, locate: linesOf(kind, path) }));
}

/** An interpreter's option that is followed by code, such as `-c` or `-pe`. */
export const TAKES_CODE = /^-[a-zA-Z]{0,4}[ce]$/;
