import { Refusal } from "../../support/errors.ts";
import { quoted } from "../../support/text.ts";
import type { Input } from "../input.ts";
import { Listing } from "../listing.ts";
import type { Changes, Entry, Format, FormatOptions, Storage } from "../storage.ts";
import { BLOCK, isHeader } from "./header.ts";
import { type Member, readMembers } from "./members.ts";
import { type Placed, rewriteTar } from "./rewrite.ts";
import { readSparse } from "./sparse.ts";

export const tarFormat: Format = {
  name: "tar",
  endings: [".tar"],
  asTar: "itself",
  recognises: (input) => isHeader(input.read(0, BLOCK)),
  open: async (input, options) => new TarStorage(input, options),
};

/** Global pax headers and volume labels describe the archive, not a file. */
const NO_FILE_FLAGS = "gV";

class TarStorage implements Storage {
  private readonly listing: Listing;
  private readonly members: Placed[] = [];
  /** The member that has the data of each file, which for a hard link is an earlier one. */
  private readonly holders = new Map<string, Member>();

  constructor(
    private readonly input: Input,
    private readonly options: FormatOptions,
  ) {
    this.listing = new Listing(input.name);
    for (const member of readMembers(input)) this.members.push(this.place(member));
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

  async commit(changes: Changes): Promise<void> {
    await this.options.output?.stream((sink) => rewriteTar(this.input, this.members, changes, sink));
  }

  private place(member: Member): Placed {
    if (NO_FILE_FLAGS.includes(member.flag)) return { member };
    const path = this.listing.place(member.name);
    if (path === undefined) {
      this.options.warn(
        "outside-image",
        `${this.input.name}: ${quoted(member.name)} lies outside the image; it is copied but not read`,
      );
      return { member };
    }
    const holder = member.flag === "1" ? this.holders.get(this.listing.place(member.linkName) ?? "") : member;
    if (holder) this.holders.set(path, holder);
    else this.holders.delete(path);
    this.listing.add(path, entryOf(holder ?? member));
    return { member, path, holder };
  }
}

function entryOf({ flag, name, linkName, storedSize, sparseSize, mode, uid, gid }: Member): Entry {
  const isFolder = flag === "5" || flag === "D" || (flag === "0" && name.endsWith("/"));
  const type = isFolder ? "folder" : flag === "2" ? "link" : "346".includes(flag) ? "other" : "file";
  return { type, size: sparseSize ?? storedSize, mode, uid, gid, target: type === "link" ? linkName : undefined };
}
