import type { Image } from "../../image/image.ts";
import { baseName } from "../../support/file-names.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import type { UnknownProgram } from "../../support/results.ts";
import { byText, plural, someOf } from "../../support/text.ts";
import type { Warn } from "../../support/warnings.ts";
import { type Reason, sourceText } from "../core/reason.ts";
import type { Survey } from "../survey/survey.ts";
import { USERS_FOLDER } from "../table/table.ts";

/** Gathers the started programs that are in no table, over all the kernels of an image. */
export class UnknownPrograms {
  private readonly byPath = new Map<string, UnknownProgram>();

  constructor(
    private readonly image: Image,
    /** The values of `--trust`. */
    private readonly trusted: readonly string[],
  ) {}

  readonly add = (path: string, reason: Reason): void => {
    // With a merged /usr, one program has two paths.
    const place = this.image.locate(path);
    if (!this.isTrusted(path) && !this.byPath.has(place)) this.byPath.set(place, { path, from: sourceText(reason) });
  };

  /** Gives them, and warns of them all at once. */
  report(warn: Warn): UnknownProgram[] {
    const programs = [...this.byPath.values()].sort((a, b) => byText(a.path, b.path));
    if (programs.length === 0) return programs;
    const listed = someOf(
      programs.map(({ path, from }) => `${path} (from ${from})`),
      20,
    );
    warn(
      "unknown-programs",
      `the image starts ${plural(programs.length, "program")} that kmodtrim doesn't know, and a scan may miss what ` +
        `${programs.length > 1 ? "they load" : "it loads"}: ${listed}; try the pruned image with kmodtrim boot --against, or keep ` +
        "every module that drives no hardware with --preset software, and then settle each with --trust PATH; " +
        `or describe it in ${USERS_FOLDER}/`,
    );
    return programs;
  }

  /** By its path, also through links, by a glob over that, by a folder above it, or by its bare name. */
  private isTrusted(path: string): boolean {
    const paths = [path, this.image.locate(path), this.image.realPath(path)];
    return this.trusted.some((glob) => {
      if (!glob.includes("/")) return fnmatch(glob, baseName(path));
      const forms = [glob.replace(/^\.?\/*/, "/").replace(/\/+$/, ""), this.image.locate(glob)];
      return forms.some((form) =>
        paths.some((each) => each === form || fnmatch(form, each) || fnmatch(`${form}/*`, each)),
      );
    });
  }
}

export function warnOfLaterSoftware(survey: Survey, reason: Reason): void {
  survey.warnOnce(
    "later-software",
    reason,
    "the device installs software here whose needs can't be read; put it into the image first, " +
      "or keep its modules with --keep or --preset software and give --accept later-software",
  );
}

export function warnOfRunTimeProgram(survey: Survey, reason: Reason): void {
  survey.warnOnce(
    "run-time-program",
    reason,
    "only the running system knows which program this starts; " +
      "keep its modules with --keep or --preset software, and give --accept run-time-program",
  );
}
