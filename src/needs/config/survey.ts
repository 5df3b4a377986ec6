import type { Image } from "../../image/image.ts";
import type { Catalog } from "../../modules/catalog.ts";
import { Refusal } from "../../support/errors.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { LIMITS } from "../../support/limits.ts";
import type { Warn } from "../../support/warnings.ts";
import type { ConfigFile } from "../../syntax/lines.ts";
import { type Place, placeText } from "../../syntax/lines.ts";
import type { Variables } from "../../syntax/shell/variables.ts";
import type { Context, ExplainedNeed, Need } from "../need.ts";
import type { Reason } from "../reason.ts";
import { at, sourceText } from "../reason.ts";
import { explained } from "../requests.ts";

/** Something that the device will start. Reading it may find more, so these wait in a queue. */
export type Job =
  | { type: "service"; name: string; reason: Reason }
  | { type: "command"; text: string; reason: Reason; variables?: Variables }
  | { type: "script"; path: string; reason: Reason; isShell?: boolean };

/** Scripts and unit templates can multiply without end, so all that is read or expanded is counted. */
const MOST_CHARACTERS = 2 * LIMITS.configurationBytes;
const CHARACTERS_PER_JOB = 512;
const CHARACTERS_PER_PATH = 16;

/** One reading of an image's configuration: what it found, what it has seen, and what is left to read. */
export class Survey implements Context {
  readonly image: Image;
  readonly catalog: Catalog;
  readonly warn: Warn;
  readonly onUnknownProgram: Context["onUnknownProgram"];
  readonly needs: ExplainedNeed[] = [];
  readonly jobs: Job[] = [];
  private readonly seen = new Set<string>();
  private spent = 0;

  constructor(context: Context) {
    this.image = context.image;
    this.catalog = context.catalog;
    this.warn = context.warn;
    this.onUnknownProgram = context.onUnknownProgram;
  }

  /** A ruleset asks for the same thing on hundreds of lines; a file's first such line is the reason. */
  add(reason: Reason, needs: readonly Need[]): void {
    const fresh = needs.filter(({ what, as, when, optional }) =>
      this.isFirst(`need ${reason.from} ${what} ${as} ${when} ${Boolean(optional || reason.optional)}`),
    );
    for (const need of explained(fresh, reason, this.catalog)) this.needs.push(need);
  }

  /** For what can't be understood: keeps all that it might mean, and says so. */
  unclear(reason: Reason, cause: string, all: { name: string; needs: readonly Need[] }): void {
    if (!reason.isGuess) this.warn("unclear-configuration", `${sourceText(reason)}: ${cause}; keeping ${all.name}`);
    this.add(reason, all.needs);
  }

  queue(job: Job): void {
    this.spend(CHARACTERS_PER_JOB, job.reason);
    this.jobs.push(job);
  }

  isFirst(key: string): boolean {
    return this.seen.size !== this.seen.add(key).size;
  }

  spend(characters: number, place: Place): void {
    this.spent += characters;
    if (this.spent <= MOST_CHARACTERS) return;
    throw new Refusal(
      "limit",
      `${this.image.describe(placeText(place))}: the configuration starts or expands to more than can be read`,
      "mend the loop, or use --no-infer",
    );
  }

  /** The files that the paths or globs name, but for those that were read for this purpose before. */
  files(purpose: string, ...globs: string[]): ConfigFile[] {
    const paths = globs
      .flatMap((glob) => this.expand(glob))
      .filter((path) => this.isFirst(`file ${purpose} ${this.image.realPath(path)}`));
    return paths.map((path) => ({ path, text: this.image.readText(path) ?? "" }));
  }

  /** The regular files that a path or a glob names. */
  expand(glob: string): string[] {
    return this.entries(glob).filter((path) => this.image.stat(path)?.type === "file");
  }

  entries(glob: string): string[] {
    return matchingPaths(this.image, glob, (count) => this.spend(count * CHARACTERS_PER_PATH, { from: glob }));
  }
}

/** Whatever a path or a glob names, links that lead nowhere too. `onStep` hears how many paths each folder gives. */
export function matchingPaths(image: Image, glob: string, onStep?: (count: number) => void): string[] {
  if (glob.length >= LIMITS.pathBytes / 2) return [];
  if (!/[*?[]/.test(glob)) return image.lstat(`/${glob}`) ? [glob.replace(/^\/*/, "/")] : [];
  let paths = [""];
  for (const part of glob.split("/").filter((name) => name !== "" && name !== ".")) {
    paths = paths.flatMap((folder) => {
      const names = /[*?[]/.test(part) ? image.list(folder) : undefined;
      onStep?.(names?.length ?? 1);
      return (names?.filter((name) => !name.startsWith(".") && fnmatch(part, name)) ?? [part]).map(
        (name) => `${folder}/${name}`,
      );
    });
  }
  return paths.filter((path) => image.lstat(path));
}

/** The reasons of a text's lines: a file's own, or those of text that another file holds. */
export type Locator = (line: number) => Reason;

export const linesOf =
  (kind: string, path: string): Locator =>
  (line) =>
    at(kind, path, line);

/** Whether a file is the distribution's, and so neither written for this device nor the user's to mend. */
export const isVendors = (path: string): boolean => /^\/(usr\/(?!local\/)|lib\/|s?bin\/)/.test(path);

// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what text doesn't have
export const isBinary = (text: string): boolean => /[\x00-\x08\x0e-\x19\x1b]/.test(text);
