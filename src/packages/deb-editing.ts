import { statSync } from "node:fs";
import type { Bytes } from "../image/bytes/bytes.ts";
import { scratchOutput } from "../image/bytes/output.ts";
import { type Workspace, withWorkspace } from "../image/bytes/workspace.ts";
import { enter, type Inner, openBytes } from "../image/enter.ts";
import { buildTimeOf, DEB_PARTS, debFormat } from "../image/formats/deb.ts";
import type { Image } from "../image/image.ts";
import { Refusal } from "../support/errors.ts";
import { LIMITS, tooLarge } from "../support/limits.ts";
import { sourceDateEpoch } from "../support/time.ts";
import type { Warn } from "../support/warnings.ts";
import { isDeb, REPACKED_FIELD, stockControl } from "./deb.ts";
import { md5sumsLine, md5sumsPath, readLines, writeLines } from "./dpkg/lists.ts";
import { PRUNED_FIELD } from "./dpkg/record.ts";
import type { Stanza } from "./dpkg/status.ts";

/** The most that is written, since that is held whole. */
const PACKAGE_BYTES = LIMITS.moduleBytes;

/** A stock package, whose `files` may be changed before it is packed again. */
export class Deb {
  private constructor(
    readonly path: string,
    private readonly stock: Bytes,
    readonly control: Stanza,
    private readonly scripts: Image,
    readonly files: Image,
    /** Commits the two parts, and gives the package. */
    private readonly pack: () => Promise<Buffer>,
  ) {}

  static async open(path: string, control: Stanza, workspace: Workspace, warn: Warn): Promise<Deb> {
    const stock = workspace.open(path, path);
    let packed: Buffer;
    const output = scratchOutput(path, (result) => {
      packed = result.whole(PACKAGE_BYTES);
    });
    const archive = await openBytes(stock, debFormat, { workspace, warn }, output);
    const open = async (part: string): Promise<Image> =>
      ((await enter(archive, part, { name: path, write: true, warn })) as Inner).open();
    const [scripts, files] = [await open(DEB_PARTS.control), await open(DEB_PARTS.data)];
    if ((scripts.stat("/md5sums")?.size ?? 0) > LIMITS.configurationBytes)
      throw tooLarge(`the md5sums file of ${path}`, LIMITS.configurationBytes);
    return new Deb(path, stock, control, scripts, files, async () => {
      const time = sourceDateEpoch() ?? buildTimeOf(stock);
      await Promise.all([scripts.commit({ time }), files.commit({ time })]);
      await archive.commit({ time });
      return packed;
    });
  }

  get isChanged(): boolean {
    const { writes, removals } = this.files.changes();
    return writes.length + removals.length > 0;
  }

  /** The package with its changes, true sums and our mark; one with no changes as it came. */
  async bytes(): Promise<Buffer> {
    if (!this.isChanged) return this.stock.whole(PACKAGE_BYTES);
    // Installed-Size stays: apt tells versions apart by it, and would put the stock package back.
    this.control.setField(REPACKED_FIELD, "yes");
    if (this.files.changes().removals.length > 0) this.control.setField(PRUNED_FIELD, "yes");
    this.scripts.write("/control", Buffer.from(this.control.text, "latin1"));
    await this.updateSums();
    return this.pack();
  }

  /** dpkg works the sums out by itself for a package that has none. */
  private async updateSums(): Promise<void> {
    if (!this.scripts.stat("/md5sums")) return;
    const sums = new Map(readLines(this.scripts, "/md5sums").map((line) => [md5sumsPath(line), line]));
    const { writes, removals } = this.files.changes();
    for (const { path } of removals) sums.delete(path);
    for (const { path, entry, data } of writes)
      if (entry.type === "file") sums.set(path, await md5sumsLine(path, data));
    writeLines(this.scripts, "/md5sums", [...sums.values()]);
  }
}

/** Opens stock packages for `use`. Each is checked before the first is unpacked, which takes seconds. */
export async function withDebs<T>(paths: readonly string[], warn: Warn, use: (debs: Deb[]) => Promise<T>): Promise<T> {
  const controls = new Map<string, Stanza>();
  for (const path of paths) {
    if (path === "-" || !isDeb(path)) {
      const what = path !== "-" && statSync(path).isDirectory() ? "a folder" : "no Debian package";
      throw new Refusal("bad-input", `${path} is ${what}`, "name the kernel's .deb file, and the image with --for");
    }
    controls.set(path, await stockControl(path));
  }
  return withWorkspace(async (workspace) => {
    const debs: Deb[] = [];
    for (const [path, control] of controls) debs.push(await Deb.open(path, control, workspace, warn));
    return use(debs);
  });
}
