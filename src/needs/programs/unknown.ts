import type { Image } from "../../image/image.ts";
import type { Selection } from "../../selection/stored.ts";
import { hexDigest } from "../../support/digest.ts";
import { baseName } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { GlobIndex } from "../../support/look-up.ts";
import { lazy } from "../../support/remembered.ts";
import type { UnknownProgram } from "../../support/results.ts";
import { byText, plural } from "../../support/text.ts";
import type { Warn } from "../../support/warnings.ts";
import { type Reason, sourceText } from "../core/reason.ts";
import type { Survey } from "../survey/survey.ts";
import { USERS_FOLDER } from "../table/table.ts";

const MOST_LISTED = 50;
const IN_LEARNING_BOOT = {
  ran: "ran in the learning boot, with no workload",
  failed: "failed in the learning boot",
  "never-started": "never started in the learning boot",
  unseen: "was not watched in the learning boot",
  changed: "has changed since the learning boot",
};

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
    private readonly selection: Pick<Selection, "trust" | "presets" | "learned">,
  ) {}

  /** Whoever trusts an `interpreter` trusts the code that it is handed. */
  readonly add = (path: string, reason: Reason, interpreter?: string): void => {
    // With a merged /usr, one program has two paths.
    const place = this.image.locate(path);
    if (this.byPath.has(place) || [path, interpreter ?? []].flat().some((each) => this.isTrusted(each))) return;
    this.byPath.set(place, { path, from: sourceText(reason) });
  };

  paths(): string[] {
    return Array.from(this.byPath.values(), ({ path }) => path);
  }

  /** Gives those that no learning boot has settled, and warns of them all at once. */
  report(warn: Warn): UnknownProgram[] {
    const programs = [...this.byPath.values()].flatMap((each) => this.unlessSettled(each));
    if (programs.length === 0) return programs;
    programs.sort((a, b) => byText(a.path, b.path));
    const more = programs.length - MOST_LISTED;
    const describe = ({ path, from, learned }: UnknownProgram): string =>
      `  ${path} (from ${from})${this.selection.learned ? `: ${IN_LEARNING_BOOT[learned ?? "unseen"]}` : ""}`;
    const lines = [
      `the image starts ${plural(programs.length, "program")} that kmodtrim doesn't know, and a scan may miss what ${programs.length > 1 ? "they load" : "it loads"}:`,
      ...programs.slice(0, MOST_LISTED).map(describe),
      ...(more > 0 ? [`  and ${more} more, which --json lists`] : []),
      "Give --learn=WORKLOAD, a script that puts the programs to work in a boot of the image: that settles each one that runs.",
      ...(this.selection.presets.includes("software")
        ? []
        : ["Or keep every module that drives no hardware with --preset software."]),
      "Neither a boot nor that preset covers the drivers of devices that are plugged in later; name those with --keep or a preset.",
      `Settle any other program with --trust PATH, or describe it in ${USERS_FOLDER}/`,
    ];
    warn("unknown-programs", lines);
    return programs;
  }

  private unlessSettled(program: UnknownProgram): UnknownProgram[] {
    const { image } = this;
    const seen = this.selection.learned?.programs.find(({ path }) => image.locate(path) === image.locate(program.path));
    if (!seen) return [program];
    if (seen.sha256 !== digestOf(image, program.path)) return [{ ...program, learned: "changed" }];
    return seen.isSettled ? [] : [{ ...program, learned: seen.outcome }];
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

/** What tells that a program is still the one that was booted. */
export function digestOf(image: Image, path: string): string {
  return hexDigest("sha256", image.read(path, LIMITS.moduleBytes) ?? "");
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
