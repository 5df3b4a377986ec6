import { utimesSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { runTool } from "../../../support/tools.ts";
import { ATTRIBUTE } from "./folder.ts";

const PATHS_A_RUN = 200;
/** FAT counts its years from 1980 to 2107. */
const [FIRST_TIME, LAST_TIME] = [Date.UTC(1980, 0, 1) / 1000, Date.UTC(2107, 11, 31) / 1000];
const FLAGS = { r: ATTRIBUTE.readOnly, h: ATTRIBUTE.hidden, s: ATTRIBUTE.system };

/** What fsck.vfat says of many a working card. None of it bears on the files; its details follow, indented. */
const HARMLESS = new RegExp(
  [
    String.raw`^(\s|$|fsck\.fat \d|\w+: \d+ files|Leaving filesystem unchanged)`,
    "^(Volume label|Label|There is no label) ",
    "^(Dirty bit is set|Free cluster summary|No FSINFO sector|FSINFO sector has bad magic)",
    "^(There are differences between boot sector|This is mostly harmless|There is no backup boot sector)",
  ].join("|"),
);

/** mtools and fsck.vfat, at work on a file that is alone in a scratch folder. */
export class FatTools {
  private readonly folder: string;
  private readonly file: string;
  private readonly time: number;

  constructor(path: string, time: number) {
    [this.folder, this.file] = [dirname(path), basename(path)];
    this.time = Math.min(Math.max(time, FIRST_TIME), LAST_TIME);
  }

  /** The first thing that a full check finds wrong. */
  async problem(): Promise<string | undefined> {
    const tool = { command: "fsck.vfat", package: "dosfstools" };
    const { status, stdout, stderr } = await runTool(tool, ["-n", this.file], { cwd: this.folder, accept: [1] });
    if (status === 0) return undefined;
    const lines = `${stdout}\n${stderr}`.split("\n");
    const at = lines.findIndex((line) => !HARMLESS.test(line));
    // A fault of one file takes two lines: its path, and what is wrong.
    return at < 0
      ? undefined
      : lines
          .slice(at, at + (lines[at]?.startsWith("/") ? 2 : 1))
          .join(" ")
          .replace(/\s+/g, " ");
  }

  /** mdel would ask the terminal about a file that is read-only. */
  async removeFiles(files: readonly { path: string; attributes: number }[]): Promise<void> {
    const guarded = files.filter(({ attributes }) => attributes & (FLAGS.r | FLAGS.s));
    await this.onEach(
      "mattrib",
      ["-r", "-s"],
      guarded.map(({ path }) => path),
    );
    await this.onEach(
      "mdel",
      [],
      files.map(({ path }) => path),
    );
  }

  /** A folder comes after those that it held. */
  removeFolders(paths: readonly string[]): Promise<void> {
    return this.onEach("mrd", [], paths);
  }

  makeFolder(path: string): Promise<void> {
    return this.run("mmd", ["-D", "s", newPath(path)]);
  }

  async writeFile(path: string, data: Buffer, attributes = 0): Promise<void> {
    const source = join(this.folder, "content");
    writeFileSync(source, data);
    utimesSync(source, this.time, this.time);
    await this.run("mcopy", ["-m", "-D", "s", "content", newPath(path)]);
    const flags = Object.entries(FLAGS).flatMap(([letter, bit]) => (attributes & bit ? [`+${letter}`] : []));
    if (flags.length > 0) await this.onEach("mattrib", flags, [path]);
  }

  private async onEach(command: string, options: string[], paths: readonly string[]): Promise<void> {
    for (let at = 0; at < paths.length; at += PATHS_A_RUN)
      await this.run(command, [...options, ...paths.slice(at, at + PATHS_A_RUN).map(oldPath)]);
  }

  /** The user's own settings, time zone and locale would each change the bytes. */
  private async run(command: string, args: string[]): Promise<void> {
    const env = {
      HOME: this.folder,
      MTOOLSRC: undefined,
      MTOOLS_SKIP_CHECK: "1",
      MTOOLS_NO_VFAT: "0",
      MTOOLS_NAME_NUMERIC_TAIL: "1",
      DEFAULT_CODEPAGE: "850",
      SOURCE_DATE_EPOCH: String(this.time),
      TZ: "UTC0",
      LC_ALL: "C.UTF-8",
    };
    await runTool({ command, package: "mtools" }, ["-i", this.file, ...args], { cwd: this.folder, env });
  }
}

/** mtools takes a path for a pattern. Of its wildcards, a name on FAT can have only the bracket. */
const oldPath = (path: string): string => `::${path.replaceAll("[", "[[]")}`;

/** The name of what is made is taken as it is. */
function newPath(path: string): string {
  const cut = path.lastIndexOf("/");
  return oldPath(path.slice(0, cut)) + path.slice(cut);
}
