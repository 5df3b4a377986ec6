import { Refusal } from "../../../support/errors.ts";
import { MODULE_ROOTS } from "../../../support/module-roots.ts";
import type { Bytes } from "../../bytes/bytes.ts";
import { copyPieces, type Piece } from "../../bytes/copying.ts";
import type { Forecast } from "../../bytes/head-start.ts";
import type { Output, Produce } from "../../bytes/output.ts";
import { Listing, noteMissingEnd, warnOfOutsider } from "../../tree/listing.ts";
import type { Changes, Entry, Extents, Format, FormatOptions, Storage } from "../../tree/storage.ts";
import { warnUnsigned } from "../common/signed.ts";
import { attributesOf } from "./encode.ts";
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
export const NO_FILE_FLAGS = "gV";

/** Where a prune changes files, and with the first two where it removes much. */
const CHANGING = /^(?:\/usr)?\/lib\/(modules|firmware)\/|^\/var\/lib\/(?:dpkg|kmodtrim)\//;

export class TarStorage extends Listing implements Storage {
  readonly topFolder?: string;
  private readonly members: Placed[] = [];
  private readonly holders = new Map<string, Member>();

  constructor(
    private readonly input: Bytes,
    protected readonly options: FormatOptions,
  ) {
    super(input.name);
    const members = [
      ...readMembers(input, () => noteMissingEnd(input.name, "the tar stops before its end mark", options)),
    ];
    const names = members.filter(({ flag }) => !NO_FILE_FLAGS.includes(flag)).map(({ name }) => name);
    this.topFolder = options.isInner ? undefined : topFolderOf(names);
    for (const member of members) this.members.push(this.list(member));
    if (members.some(({ flag }) => flag === "1")) this.markHardLinks(this.holders);
  }

  content(path: string, room?: Buffer): Buffer {
    return contentOf(this.input, path, this.holders.get(path), room);
  }

  extents(path: string): Extents | undefined {
    return extentsOf(this.input, this.holders.get(path));
  }

  forecast(): Forecast {
    let [same, size] = [this.input.size, this.input.size];
    for (const { member, path = "" } of this.members) {
      const match = CHANGING.exec(path);
      if (match) same = Math.min(same, member.start);
      if (match?.[1]) size -= member.end - member.start;
    }
    return { same, size };
  }

  async commit(changes: Changes, output?: Output): Promise<void> {
    await output?.pieces(this.input, await this.pieces(changes));
  }

  protected async rewritten(changes: Changes): Promise<Produce> {
    const pieces = await this.pieces(changes);
    return (sink) => copyPieces(this.input, pieces, sink);
  }

  private pieces(changes: Changes): Promise<Piece[]> {
    const { input, members, holders, topFolder } = this;
    const signed = changes.writes.flatMap(({ path }) => {
      const holder = holders.get(path);
      return holder && attributesOf(input, holder).isSigned ? [path] : [];
    });
    warnUnsigned(this.options.warn, input.name, signed);
    return rewriteTar({ input, members, holders, topFolder }, changes);
  }

  private list(member: Member): Placed {
    const name = below(this.topFolder, member.name);
    if (name === undefined || NO_FILE_FLAGS.includes(member.flag)) return { member };
    const path = this.place(name);
    if (path === undefined) {
      warnOfOutsider(this.input.name, member.name, this.options.warn);
      return { member };
    }
    const holder = member.flag === "1" ? this.linkedBy(member) : member;
    if (holder) this.holders.set(path, holder);
    else this.holders.delete(path);
    this.add(path, entryOf(holder ?? member));
    return { member, path, holder };
  }

  private linkedBy({ linkName }: Member): Member | undefined {
    const name = below(this.topFolder, linkName);
    return name === undefined ? undefined : this.holders.get(this.place(name) ?? "");
  }
}

/** A file's bytes, from the member that has them. A hard link may have none. */
export function contentOf(tar: Bytes, path: string, holder: Member | undefined, room?: Buffer): Buffer {
  if (!holder)
    throw new Refusal("damaged-image", `${path} in ${tar.name} is a hard link to nothing`, "make the tar again");
  if (holder.sparseSize !== undefined) return readSparse(tar, holder, holder.sparseSize);
  return tar.read(holder.dataAt, room?.length ?? holder.storedSize);
}

export function extentsOf(tar: Bytes, holder: Member | undefined): Extents | undefined {
  if (!holder || holder.sparseSize !== undefined) return undefined;
  return { source: tar, ranges: [[holder.dataAt, holder.dataAt + holder.storedSize]] };
}

export function entryOf({ flag, name, linkName, storedSize, sparseSize, mode, uid, gid }: Member): Entry {
  const isFolder = flag === "5" || flag === "D" || (flag === "0" && name.endsWith("/"));
  const type = isFolder ? "folder" : flag === "2" ? "link" : "346".includes(flag) ? "other" : "file";
  return { type, size: sparseSize ?? storedSize, mode, uid, gid, target: type === "link" ? linkName : undefined };
}

const MOST_DEPTH = 32;

const namesIn = (path: string): string[] => path.split("/").filter((name) => name !== "" && name !== ".");

/**
 * The folder that is the image's root, when a tar was made from above it, as by `tar -cf in.tar build/rootfs`.
 * `paths` are the members' names. All must lie in that folder, or be a folder on the way to it.
 */
export function topFolderOf(paths: readonly string[]): string | undefined {
  let shared: string[] | undefined;
  let isBranched = false;
  for (const path of paths) {
    const names = namesIn(path);
    const differing = shared ? shared.findIndex((name, at) => at < names.length && names[at] !== name) : -1;
    if (differing === 0) return undefined;
    if (differing > 0) [shared, isBranched] = [names.slice(0, differing), true];
    else if (!isBranched && names.length > (shared?.length ?? 0)) shared = names;
  }
  const clean = paths.map((path) => `${namesIn(path).join("/")}/`);
  // The outermost root wins, so that a tar of nothing but usr/lib/modules is not taken to start at usr.
  for (let depth = 0; shared && depth <= Math.min(shared.length, MOST_DEPTH); depth++) {
    const top = shared.slice(0, depth).join("/");
    const marks = MODULE_ROOTS.map((folder) => `${top}${folder}/`.replace(/^\//, ""));
    if (clean.some((path) => marks.some((mark) => path.startsWith(mark)))) return top || undefined;
    if (shared[depth] === "..") break;
  }
  return undefined;
}

/** A member's name below `top`; undefined for one that lies elsewhere. */
function below(top: string | undefined, path: string): string | undefined {
  if (top === undefined) return path;
  const clean = `${namesIn(path).join("/")}/`;
  return clean.startsWith(`${top}/`) ? clean.slice(top.length + 1) : undefined;
}
