import { Refusal } from "../../../support/errors.ts";
import { quoted } from "../../../support/text.ts";
import type { Input } from "../../bytes/bytes.ts";
import type { Destination } from "../../bytes/output.ts";
import { Listing } from "../../tree/listing.ts";
import type { Changes, Entry, Extents, Format, FormatOptions, Storage } from "../../tree/storage.ts";
import { noteMissingEnd } from "../common/cut.ts";
import { warnUnsigned } from "../common/signatures.ts";
import { attributesOf } from "./encode.ts";
import { BLOCK, isHeader } from "./header.ts";
import { type Member, readMembers } from "./members.ts";
import { type Placed, rewriteTar } from "./rewrite.ts";
import { readSparse } from "./sparse.ts";
import { below, topFolderOf } from "./top-folder.ts";

export const tarFormat: Format = {
  name: "tar",
  endings: [".tar"],
  asTar: "itself",
  recognises: (input) => isHeader(input.read(0, BLOCK)),
  open: async (input, options) => new TarStorage(input, options),
};

/** Global pax headers and volume labels describe the archive, not a file. */
const NO_FILE_FLAGS = "gV";

export class TarStorage implements Storage {
  readonly topFolder?: string;
  private readonly listing: Listing;
  private readonly members: Placed[] = [];
  private readonly holders = new Map<string, Member>();

  constructor(
    private readonly input: Input,
    private readonly options: Omit<FormatOptions, "output"> & { output?: Pick<Destination, "stream"> },
    { findsTop = true } = {},
  ) {
    this.listing = new Listing(input.name);
    const members = [
      ...readMembers(input, () => noteMissingEnd(input.name, "the tar stops before its end mark", options)),
    ];
    const names = members.filter(({ flag }) => !NO_FILE_FLAGS.includes(flag)).map(({ name }) => name);
    this.topFolder = findsTop ? topFolderOf(names) : undefined;
    for (const member of members) this.members.push(this.place(member));
  }

  entry(path: string): Entry | undefined {
    return this.listing.entry(path);
  }

  children(path: string): string[] {
    return this.listing.children(path);
  }

  content(path: string): Buffer {
    const holder = this.holders.get(path);
    if (!holder)
      throw new Refusal(
        "damaged-image",
        `${path} in ${this.input.name} is a hard link to nothing`,
        "make the tar again",
      );
    if (holder.sparseSize !== undefined) return readSparse(this.input, holder, holder.sparseSize);
    return this.input.read(holder.dataAt, holder.storedSize);
  }

  extents(path: string): Extents | undefined {
    const holder = this.holders.get(path);
    if (!holder || holder.sparseSize !== undefined) return undefined;
    return { source: this.input, ranges: [[holder.dataAt, holder.dataAt + holder.storedSize]] };
  }

  async commit(changes: Changes): Promise<void> {
    const { input, members, holders, topFolder } = this;
    const signed = changes.writes.flatMap(({ path }) => {
      const holder = holders.get(path);
      return holder && attributesOf(input, holder).isSigned ? [path] : [];
    });
    warnUnsigned(this.options.warn, input.name, signed);
    await this.options.output?.stream((sink) => rewriteTar({ input, members, holders, topFolder }, changes, sink));
  }

  private place(member: Member): Placed {
    const name = below(this.topFolder, member.name);
    if (name === undefined || NO_FILE_FLAGS.includes(member.flag)) return { member };
    const path = this.listing.place(name);
    if (path === undefined) {
      this.options.warn(
        "outside-image",
        `${this.input.name}: ${quoted(member.name)} lies outside the image; it is copied but not read`,
      );
      return { member };
    }
    const holder = member.flag === "1" ? this.linkedBy(member) : member;
    if (holder) this.holders.set(path, holder);
    else this.holders.delete(path);
    this.listing.add(path, entryOf(holder ?? member));
    return { member, path, holder };
  }

  private linkedBy({ linkName }: Member): Member | undefined {
    const name = below(this.topFolder, linkName);
    return name === undefined ? undefined : this.holders.get(this.listing.place(name) ?? "");
  }
}

function entryOf({ flag, name, linkName, storedSize, sparseSize, mode, uid, gid }: Member): Entry {
  const isFolder = flag === "5" || flag === "D" || (flag === "0" && name.endsWith("/"));
  const type = isFolder ? "folder" : flag === "2" ? "link" : "346".includes(flag) ? "other" : "file";
  return { type, size: sparseSize ?? storedSize, mode, uid, gid, target: type === "link" ? linkName : undefined };
}
