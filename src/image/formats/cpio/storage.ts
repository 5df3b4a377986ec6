import { decodeName } from "../../../support/file-names.ts";
import { LIMITS } from "../../../support/limits.ts";
import { withProgress } from "../../../support/progress.ts";
import type { Output } from "../../bytes/output.ts";
import { Listing, noteMissingEnd, warnOfOutsider } from "../../tree/listing.ts";
import { type Changes, entryType, type Format, type FormatOptions, isEmpty, type Storage } from "../../tree/storage.ts";
import { editArchives } from "./edit.ts";
import { damaged, dataHolder, hardLinks, type Member } from "./newc.ts";
import { startsInitramfs } from "./packing.ts";
import { joinSegments, readSegments, repacked, type Segment } from "./segments.ts";

export const initramfsFormat: Format = {
  name: "initramfs",
  endings: [".cpio", ".img"],
  isInitramfs: true,
  recognises: (input) => !input.compression && startsInitramfs(input.read(0, 8)),
  open: async (input, options) => {
    const { name } = input;
    const bytes = input.whole(LIMITS.initramfsBytes);
    const segments = await withProgress(`unpacking ${name}`, () => readSegments(bytes, name, options.workspace));
    return new InitramfsStorage(segments, name, options);
  },
};

/** An initramfs, with the tree that the kernel will unpack from it. */
class InitramfsStorage extends Listing implements Storage {
  private readonly paths = new Map<Member, string>();
  private readonly holders = new Map<string, Member>();

  constructor(
    private readonly segments: Segment[],
    private readonly name: string,
    private readonly options: FormatOptions,
  ) {
    super(name);
    const archives = segments.flatMap((segment) => segment.archives);
    if (archives.length === 0) throw damaged(name, "it holds no cpio archive");
    if (segments.some(({ lacksTrailer }) => lacksTrailer))
      noteMissingEnd(name, "a cpio archive stops before its trailer", options);
    for (const members of archives) {
      const groups = hardLinks(members);
      const shared = new Map(Array.from(new Set(groups.values()), (group) => [group, dataHolder(group)]));
      for (const member of members) this.list(member, shared.get(groups.get(member) ?? []) ?? member);
    }
    this.markHardLinks(this.holders);
  }

  content(path: string): Buffer {
    return this.holders.get(path)?.data ?? Buffer.alloc(0);
  }

  async commit(changes: Changes, output?: Output): Promise<void> {
    if (!output) return;
    const bytes = await this.rewritten(changes);
    const asked = output.compression?.name;
    if (asked && !this.segments.some(({ packing }) => packing?.name === asked)) {
      this.options.warn(
        "output-format",
        `the output is compressed as ${this.name} is, which its kernel reads, and not with ${asked} as its name says`,
      );
    }
    await output.verbatim(bytes);
  }

  /** The whole file with `changes` made. A part that they don't touch, such as the microcode, keeps its bytes. */
  private async rewritten(changes: Changes): Promise<Buffer> {
    const { segments } = this;
    if (isEmpty(changes)) return Buffer.concat(segments.map(({ stored }) => stored));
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

  private list(member: Member, holder: Member): void {
    const path = this.place(member.name);
    if (path === undefined) {
      warnOfOutsider(this.name, member.name, this.options.warn);
      return;
    }
    const { mode, uid, gid } = member.header;
    const type = entryType(mode);
    // The kernel's own packer ends a link's target with a NUL.
    const target = type === "link" ? decodeName(holder.data.subarray(0, LIMITS.pathBytes)).split("\0")[0] : undefined;
    this.paths.set(member, path);
    this.holders.set(path, holder);
    this.add(path, { type, size: holder.header.size, mode: mode & 0o7777, uid, gid, target });
  }
}
