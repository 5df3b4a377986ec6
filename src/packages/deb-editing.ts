import { fstatSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { Input } from "../image/bytes/bytes.ts";
import { Output } from "../image/bytes/output.ts";
import { TarStorage, tarFormat } from "../image/formats/tar/storage.ts";
import { Image } from "../image/image.ts";
import { Refusal } from "../support/errors.ts";
import { withScratch } from "../support/scratch.ts";
import { sourceDateEpoch } from "../support/time.ts";
import type { Warn } from "../support/warnings.ts";
import { buildTimeOf, extractTar, isDeb, REPACKED_FIELD, stockControl } from "./deb.ts";
import { md5sumsLine, md5sumsPath, readLines, writeLines } from "./dpkg/lists.ts";
import { PRUNED_FIELD } from "./dpkg/record.ts";
import type { Stanza } from "./dpkg/status.ts";

/** One of the two tars in a package. */
class Archive {
  readonly files: Image;
  private readonly input: Input;
  private readonly output: Output;
  private readonly storage: TarStorage;

  constructor(
    private readonly tar: string,
    name: string,
    warn: Warn,
  ) {
    this.input = Input.ofFile(name, tar);
    this.output = new Output(`${tar}.xz`, this.input, fstatSync(this.input.fd), true);
    this.storage = new TarStorage(this.input, { output: this.output, warn }, { findsTop: false });
    this.files = new Image(this.storage, name, tarFormat);
  }

  /** With the changes noted in `files`, compressed. Untouched members stay byte for byte, and so do their owners. */
  async packed(time: number): Promise<Buffer> {
    await this.storage.commit({ ...this.files.changes(), time });
    return readFileSync(`${this.tar}.xz`);
  }

  close(): void {
    this.input.close();
  }
}

/** A stock package, whose `files` may be changed before it is packed again. */
export class Deb {
  constructor(
    readonly path: string,
    readonly control: Stanza,
    private readonly scripts: Archive,
    private readonly data: Archive,
  ) {}

  get files(): Image {
    return this.data.files;
  }

  get isChanged(): boolean {
    const { writes, removals } = this.files.changes();
    return writes.length + removals.length > 0;
  }

  /** The package with its changes, true sums and our mark; one with no changes as it came. */
  async bytes(): Promise<Buffer> {
    if (!this.isChanged) return readFileSync(this.path);
    // Installed-Size stays: apt tells versions apart by it, and would put the stock package back.
    this.control.setField(REPACKED_FIELD, "yes");
    if (this.files.changes().removals.length > 0) this.control.setField(PRUNED_FIELD, "yes");
    this.scripts.files.write("/control", Buffer.from(this.control.text, "latin1"));
    await this.updateSums();
    const time = sourceDateEpoch() ?? buildTimeOf(this.path);
    const [control, data] = await Promise.all([this.scripts.packed(time), this.data.packed(time)]);
    const members = { "debian-binary": Buffer.from("2.0\n"), "control.tar.xz": control, "data.tar.xz": data };
    return Buffer.concat([
      Buffer.from("!<arch>\n"),
      ...Object.entries(members).flatMap(([name, content]) => arMember(name, content, time)),
    ]);
  }

  /** dpkg works the sums out by itself for a package that has none. */
  private async updateSums(): Promise<void> {
    if (!this.scripts.files.stat("/md5sums")) return;
    const sums = new Map(readLines(this.scripts.files, "/md5sums").map((line) => [md5sumsPath(line), line]));
    const { writes, removals } = this.files.changes();
    for (const { path } of removals) sums.delete(path);
    for (const { path, entry, data } of writes)
      if (entry.type === "file") sums.set(path, await md5sumsLine(path, data));
    writeLines(this.scripts.files, "/md5sums", [...sums.values()]);
  }
}

/** The header has the name, the time, the owner and group, the mode and the size. Members start at even offsets. */
function arMember(name: string, content: Buffer, time: number): Buffer[] {
  const header = `${name.padEnd(16)}${String(time).padEnd(12)}0     0     100644  ${String(content.length).padEnd(10)}\`\n`;
  return [Buffer.from(header), content, Buffer.from(content.length % 2 ? "\n" : "")];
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
  return withScratch(async (scratch) => {
    const opened: Archive[] = [];
    const open = async (deb: string, part: "fsys" | "ctrl"): Promise<Archive> => {
      const folder = join(scratch, String(opened.length));
      mkdirSync(folder);
      await extractTar(deb, part, join(folder, "part.tar"));
      const archive = new Archive(join(folder, "part.tar"), deb, warn);
      opened.push(archive);
      return archive;
    };
    try {
      const debs: Deb[] = [];
      for (const [path, control] of controls)
        debs.push(new Deb(path, control, await open(path, "ctrl"), await open(path, "fsys")));
      return await use(debs);
    } finally {
      for (const archive of opened) archive.close();
    }
  }, "large");
}
