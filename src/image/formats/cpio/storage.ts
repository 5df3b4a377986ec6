import { decodeName } from "../../../support/file-names.ts";
import { LIMITS, tooLarge } from "../../../support/limits.ts";
import { withProgress } from "../../../support/progress.ts";
import { quoted } from "../../../support/text.ts";
import { Listing } from "../../tree/listing.ts";
import type { Changes, Entry, Format, FormatOptions, Storage } from "../../tree/storage.ts";
import { noteMissingEnd } from "../common/cut.ts";
import { entryType } from "../common/modes.ts";
import { editArchives } from "./edit.ts";
import { damaged, dataHolder, hardLinks, type Member } from "./newc.ts";
import { startsInitramfs } from "./packing.ts";
import { joinSegments, readSegments, repacked, type Segment } from "./segments.ts";

export const initramfsFormat: Format = {
  name: "initramfs",
  endings: [".cpio", ".img"],
  isInitramfs: true,
  recognises: (input) => !input.compression && startsInitramfs(input.read(0, 8)),
  open: (input, options) => {
    if (input.size > LIMITS.initramfsBytes) throw tooLarge(input.name, LIMITS.initramfsBytes);
    return InitramfsStorage.read(input.read(0, input.size), input.name, options);
  },
};

/** An initramfs, with the tree that the kernel will unpack from it. */
export class InitramfsStorage implements Storage {
  private readonly listing: Listing;
  private readonly paths = new Map<Member, string>();
  private readonly holders = new Map<string, Member>();

  private constructor(
    private readonly segments: Segment[],
    private readonly name: string,
    private readonly options: FormatOptions,
  ) {
    this.listing = new Listing(name);
    const archives = segments.flatMap((segment) => segment.archives);
    if (archives.length === 0) throw damaged(name, "it holds no cpio archive");
    if (segments.some(({ lacksTrailer }) => lacksTrailer))
      noteMissingEnd(name, "a cpio archive stops before its trailer", options);
    for (const members of archives) {
      const groups = hardLinks(members);
      const shared = new Map(Array.from(new Set(groups.values()), (group) => [group, dataHolder(group)]));
      for (const member of members) this.place(member, shared.get(groups.get(member) ?? []) ?? member);
    }
  }

  static async read(bytes: Buffer, name: string, options: FormatOptions): Promise<InitramfsStorage> {
    return new InitramfsStorage(
      await withProgress(`unpacking ${name}`, () => readSegments(bytes, name)),
      name,
      options,
    );
  }

  entry(path: string): Entry | undefined {
    return this.listing.entry(path);
  }

  children(path: string): string[] {
    return this.listing.children(path);
  }

  content(path: string): Buffer {
    return this.holders.get(path)?.data ?? Buffer.alloc(0);
  }

  async commit(changes: Changes): Promise<void> {
    const { output, warn } = this.options;
    if (!output) return;
    const bytes = await this.rewritten(changes);
    const asked = output.compression?.name;
    if (asked && !this.segments.some(({ packing }) => packing?.name === asked)) {
      warn(
        "output-format",
        `the output is compressed as ${this.name} is, which its kernel reads, and not with ${asked} as its name says`,
      );
    }
    await output.verbatim(bytes);
  }

  /** The whole file with `changes` made. A part that they don't touch, such as the microcode, keeps its bytes. */
  async rewritten(changes: Changes): Promise<Buffer> {
    const { segments } = this;
    if (changes.writes.length + changes.removals.length === 0)
      return Buffer.concat(segments.map(({ stored }) => stored));
    const edited = editArchives(
      segments.flatMap(({ archives }) => archives),
      this.paths,
      changes,
    );
    const parts = segments.map(async (segment) => {
      const archives = edited.splice(0, segment.archives.length);
      const isNew = archives.some((members, index) => members !== segment.archives[index]);
      return { isNew, bytes: isNew ? await repacked(segment, archives) : segment.stored };
    });
    return joinSegments(await withProgress(`packing ${this.name}`, () => Promise.all(parts)));
  }

  private place(member: Member, holder: Member): void {
    const path = this.listing.place(member.name);
    if (path === undefined) {
      this.options.warn(
        "outside-image",
        `${this.name}: ${quoted(member.name)} lies outside the image; it is copied but not read`,
      );
      return;
    }
    const { mode, uid, gid } = member.header;
    const type = entryType(mode);
    // The kernel's own packer ends a link's target with a NUL.
    const target = type === "link" ? decodeName(holder.data.subarray(0, LIMITS.pathBytes)).split("\0")[0] : undefined;
    this.paths.set(member, path);
    this.holders.set(path, holder);
    this.listing.add(path, { type, size: holder.header.size, mode: mode & 0o7777, uid, gid, target });
  }
}
