import type { Image } from "../../image/image.ts";
import type { Selection } from "../../selection/stored.ts";
import { baseName } from "../../support/file-names.ts";
import { GlobIndex } from "../../support/look-up.ts";
import { lazy } from "../../support/remembered.ts";
import type { UnknownProgram } from "../../support/results.ts";
import { byText, plural } from "../../support/text.ts";
import type { Warn } from "../../support/warnings.ts";
import { type Reason, sourceText } from "../core/reason.ts";
import type { Survey } from "../survey/survey.ts";
import { USERS_FOLDER } from "../table/table.ts";

const MOST_LISTED = 50;

/** Gathers the started programs that are in no table, over all the kernels of an image. */
export class UnknownPrograms {
  private readonly byPath = new Map<string, UnknownProgram>();
  /** The values of `--trust`, each path also with its links resolved. */
  private readonly trusted = lazy(() => {
    const { trust } = this.selection;
    const paths = trust
      .filter((glob) => glob.includes("/"))
      .flatMap((glob) => [glob.replace(/^\.?\/*/, "/").replace(/\/+$/, ""), this.image.locate(glob)]);
    // A path may have a bracket in it, and then stands for itself too.
    const indexOf = (globs: string[]): GlobIndex<string> =>
      new GlobIndex(globs.flatMap((glob) => [glob, glob.replace(/[*?[\\]/g, "\\$&")]).map((glob) => [glob, glob]));
    return { byPath: indexOf(paths), byName: indexOf(trust.filter((glob) => !glob.includes("/"))) };
  });

  constructor(
    private readonly image: Image,
    private readonly selection: Pick<Selection, "trust" | "presets">,
  ) {}

  /** Whoever trusts an `interpreter` trusts the code that it is handed. */
  readonly add = (path: string, reason: Reason, interpreter?: string): void => {
    // With a merged /usr, one program has two paths.
    const place = this.image.locate(path);
    if (this.byPath.has(place) || [path, interpreter ?? []].flat().some((each) => this.isTrusted(each))) return;
    this.byPath.set(place, { path, from: sourceText(reason) });
  };

  /** Gives them, and warns of them all at once. */
  report(warn: Warn): UnknownProgram[] {
    const programs = [...this.byPath.values()].sort((a, b) => byText(a.path, b.path));
    if (programs.length === 0) return programs;
    const more = programs.length - MOST_LISTED;
    const lines = [
      `the image starts ${plural(programs.length, "program")} that kmodtrim doesn't know, and a scan may miss what ${programs.length > 1 ? "they load" : "it loads"}:`,
      ...programs.slice(0, MOST_LISTED).map(({ path, from }) => `  ${path} (from ${from})`),
      ...(more > 0 ? [`  and ${more} more, which --json lists`] : []),
      "Try the pruned image with kmodtrim boot --against" +
        (this.selection.presets.includes("software")
          ? "."
          : ", or keep every module that drives no hardware with --preset software."),
      "Neither a boot nor that preset covers the drivers of devices that are plugged in later; name those with --keep or a preset.",
      `Then settle each program with --trust PATH, or describe it in ${USERS_FOLDER}/`,
    ];
    warn("unknown-programs", lines);
    return programs;
  }

  /** By its path, also through links, by a glob over that, by a folder above it, or by its bare name. */
  private isTrusted(path: string): boolean {
    if (this.selection.trust.length === 0) return false;
    const paths = new Set([path, this.image.locate(path), this.image.realPath(path)]);
    for (const each of paths) if (each.includes("/")) paths.add(each.slice(0, each.lastIndexOf("/")));
    const { byPath, byName } = this.trusted();
    return byName.find(baseName(path)).length > 0 || [...paths].some((each) => byPath.find(each).length > 0);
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
