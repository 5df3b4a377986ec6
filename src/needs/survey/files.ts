import { posix } from "node:path";
import type { Image } from "../../image/image.ts";
import { LIMITS } from "../../support/limits.ts";
import { remembered } from "../../support/remembered.ts";
import type { ConfigFile, Place } from "../../syntax/lines.ts";
import { matchingPaths } from "../../system/files/find.ts";
import { isVendors } from "../../system/files/ownership.ts";
import type { Budget, Seen } from "./bounds.ts";

/** Telling that a program is compiled takes reading it. These, half of all that a boot runs, are known to be. */
export const COMPILED =
  /^(\/usr)?\/(s?bin|lib\/systemd(\/system-generators)?)\/(systemd(-[\w-]+)?|dbus-\w+|(system|journal|login)ctl|udevadm|kmod|agetty)$/;
const SMALLEST_COMPILED = 12 * 1024;
/** So are larger ones. */
export const SCRIPT_BYTES = 512 * 1024;
/** No file of settings is larger, nor is a distribution's hook. */
export const LARGEST_FILE = 256 * 1024;
const CHARACTERS_PER_PATH = 16;

/** The image's files as a survey finds them, at the cost of its budget. */
export class Files {
  /** By their real paths. */
  readonly understood = new Set<string>();
  /** By path, the texts that the user's scripts write. */
  readonly written = new Map<string, string[]>();
  private readonly scripts = new Map<string, string | undefined>();

  constructor(
    private readonly image: Image,
    private readonly budget: Budget,
    private readonly seen: Seen,
  ) {}

  /** The files that the paths or globs name, but for those that were read for this purpose before. */
  unread(purpose: string, ...globs: string[]): ConfigFile[] {
    const paths = this.expand(...globs).filter((path) =>
      this.seen.isFirst(`file ${purpose} ${this.image.realPath(path)}`),
    );
    return paths.map((path) => ({ path, text: this.image.readText(path) ?? "" }));
  }

  /** The same for a reader that knows every word of them, so that they need no scan. */
  understand(purpose: string, ...globs: string[]): ConfigFile[] {
    const files = this.unread(purpose, ...globs);
    for (const { path } of files) this.understood.add(this.image.realPath(path));
    return files;
  }

  /** The regular files that paths or globs name. */
  expand(...globs: string[]): string[] {
    return this.entries(...globs).filter((path) => this.image.stat(path)?.type === "file");
  }

  /** The same for a path that may be relative to any of the folders. */
  expandIn(folders: readonly string[], glob: string): string[] {
    const globs = glob.startsWith("/") ? [glob] : folders.map((folder) => `${folder}/${glob}`);
    return [...new Set(this.expand(...globs.map((one) => (/\/[./]/.test(one) ? posix.normalize(one) : one))))];
  }

  /** Whatever paths or globs name, links that lead nowhere too. */
  entries(...globs: string[]): string[] {
    return globs.flatMap((from) => {
      const matching = (glob: string): string[] =>
        matchingPaths(this.image, glob, (count) => this.budget.spend(count * CHARACTERS_PER_PATH, { from }));
      // A bracket may as well be part of a name.
      const found = matching(from);
      return found.length === 0 && from.includes("[") ? matching(from.replaceAll("[", "[[]")) : found;
    });
  }

  /** A program's text; none if it is compiled, absent or too large. `isScript` is for one that is known to be a script. */
  scriptText(path: string, isScript = false): string | undefined {
    const { image } = this;
    const size = image.stat(path)?.size ?? 0;
    if (size > LIMITS.configurationBytes) return undefined;
    if (!isScript && (size > SCRIPT_BYTES || (size > SMALLEST_COMPILED && COMPILED.test(path)))) return undefined;
    const real = image.realPath(path);
    return remembered(this.scripts, real, () => {
      const text = image.head(real, 4) === "\x7fELF" ? undefined : image.readText(real);
      if (text?.startsWith("#!")) this.budget.allowForScript();
      return text?.startsWith("#!") || !text?.slice(0, 256).includes("\0") ? text : undefined;
    });
  }

  isExecutableScript(path: string): boolean {
    if (!path.startsWith("/") || path.length >= LIMITS.pathBytes || /[\0\n]|\$\?/.test(path)) return false;
    const entry = this.image.stat(path);
    if (entry?.type !== "file" || (entry.mode & 0o111) === 0) return false;
    if (entry.size > (isVendors(path) ? LARGEST_FILE : LIMITS.databaseBytes)) return false;
    this.budget.spend(Math.min(entry.size, LARGEST_FILE) / 64, { from: path });
    return this.image.head(path, 2) === "#!";
  }

  willWrite(path: string, text: string, place: Place): void {
    this.budget.spend(text.length, place);
    if (/[a-z]{2}/i.test(text) && this.seen.isFirst(`writes ${path} ${text}`))
      remembered(this.written, path, () => []).push(text);
  }
}
