import { type Place, placeText } from "../../syntax/lines.ts";

/** Why something is needed. `from` is a file, a module, a package or a rule. */
export interface Reason extends Place {
  /** Such as `lsmod`, `keep`, `fstab` or `dependency`. */
  kind: string;
  /** Set where `kind` is a flag, and `from` its value. */
  isFlag?: boolean;
  /** Which part of a file that has no lines to speak of, such as a node of a device tree. */
  detail?: string;
  /** The name that the evidence has for a module that was renamed since. */
  formerName?: string;
  /** Set where it may never happen: it hangs on hardware, or on a condition that isn't weighed. */
  optional?: boolean;
  /** Set where we only suppose that a program does this, so that what can't be understood in it is worth no warning. */
  isGuess?: boolean;
  /** The needed module that brings this one in, where evidence alone doesn't. */
  parent?: string;
  /** The line of modprobe.d that ties it to its parent. */
  through?: Place;
  /** What was asked for, where that is not the module's name. */
  request?: string;
}

export function at(kind: string, path: string, line: number): Reason {
  return { kind, from: path, line };
}

/** Where a reason comes from, as a person reads it: `/etc/fstab:3`, `--keep vfat` or `board.dtb: /soc/mmc`. */
export function sourceText(reason: Reason): string {
  const { kind, isFlag, detail, formerName } = reason;
  return (
    (isFlag ? `--${kind} ` : "") +
    placeText(reason) +
    (detail ? `: ${detail}` : "") +
    (formerName ? ` (as ${formerName})` : "")
  );
}

export function isSameSource(a: Reason, b: Reason): boolean {
  return (
    a.kind === b.kind &&
    a.from === b.from &&
    a.line === b.line &&
    a.detail === b.detail &&
    a.formerName === b.formerName
  );
}

/** The reasons of a text's lines: a file's own, or those of text that another file holds. */
export type Locator = (line: number) => Reason;

export const linesOf =
  (kind: string, path: string): Locator =>
  (line) =>
    at(kind, path, line);
