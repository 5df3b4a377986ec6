import { baseName, childOf, parentOf } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import type { Warn } from "../../support/warnings.ts";
import type { Bytes } from "../bytes/bytes.ts";
import { type Member, readMembers } from "../formats/tar/members.ts";
import { contentOf, entryOf, extentsOf, NO_FILE_FLAGS } from "../formats/tar/storage.ts";
import { followLinks } from "../tree/links.ts";
import { Listing, tooManyEntries, warnOfOutsider } from "../tree/listing.ts";
import type { Extents, Storage } from "../tree/storage.ts";

export const WHITEOUT = ".wh.";
const OPAQUE = ".wh..wh..opq";

/** A member of a layer. */
export interface Item {
  tar: Bytes;
  member: Member;
  /** Absent for a member that is no part of the image. */
  path?: string;
  isWhiteout?: boolean;
  /** For a hard link: the member that it names, and the one that has the data. They may lie in lower layers. */
  linked?: Item;
  holder?: Item;
  /** It replaced a folder, whose files would show again without it. */
  hidesFolder?: boolean;
  /** It is a link that a later member's name leads through. */
  isPassed?: boolean;
}

/** The tree that layers make, each laid over those before it. */
export class Stack extends Listing implements Storage {
  readonly layers: Item[][] = [];
  private readonly items = new Map<string, Item>();

  constructor(name: string, layers: readonly { tar: Bytes }[], warn: Warn) {
    super(name);
    let count = 0;
    for (const { tar } of layers) {
      // What the layer has put down so far, with the folders above. Its whiteouts spare that.
      const own = new Set<string>();
      const items = Array.from(
        readMembers(tar, () => {}),
        (member) => this.apply({ tar, member }, own, warn),
      );
      count += items.length;
      if (count > LIMITS.entries) throw tooManyEntries(name);
      this.layers.push(items);
    }
    this.markHardLinks(new Map(Array.from(this.items, ([path, item]) => [path, item.holder ?? item])));
  }

  /** The member that shows at a path. A folder may have none. */
  itemAt(path: string): Item | undefined {
    return this.items.get(path);
  }

  holderAt(path: string): Item {
    const item = this.itemAt(path) as Item;
    return item.holder ?? item;
  }

  content(path: string, room?: Buffer): Buffer {
    const { tar, member } = this.holderAt(path);
    return contentOf(tar, path, member.flag === "1" ? undefined : member, room);
  }

  extents(path: string): Extents | undefined {
    const holder = this.itemAt(path) && this.holderAt(path);
    return holder && holder.member.flag !== "1" ? extentsOf(holder.tar, holder.member) : undefined;
  }

  protected override remove(path: string): void {
    this.items.delete(path);
    super.remove(path);
  }

  private apply(item: Item, own: Set<string>, warn: Warn): Item {
    const { tar, member } = item;
    if (NO_FILE_FLAGS.includes(member.flag)) return item;
    const path = this.follow(member.name);
    if (path === undefined) {
      warnOfOutsider(tar.name, member.name, warn);
      return item;
    }
    item.path = path;
    const [folder, name] = [parentOf(path), baseName(path)];
    item.isWhiteout = name.startsWith(WHITEOUT);
    for (let above = item.isWhiteout ? folder : path; !own.has(above); above = parentOf(above)) own.add(above);
    if (item.isWhiteout) {
      this.hide(folder, name === OPAQUE ? this.children(folder) : [name.slice(WHITEOUT.length)], own);
      return item;
    }
    if (member.flag === "1") {
      item.linked = this.itemAt(this.follow(member.linkName) ?? "");
      item.holder = item.linked?.holder ?? item.linked;
    }
    const entry = entryOf((item.holder ?? item).member);
    if (entry.type !== "folder" && path === "/") return item;
    item.hidesFolder = entry.type !== "folder" && this.entry(path)?.type === "folder";
    if (item.hidesFolder) this.remove(path);
    this.add(path, entry);
    this.items.set(path, item);
    return item;
  }

  private hide(folder: string, names: readonly string[], own: ReadonlySet<string>): void {
    for (const path of names.filter(Boolean).map((name) => childOf(folder, name))) {
      if (own.has(path)) this.hide(path, this.children(path), own);
      else this.remove(path);
    }
  }

  /** Where a name lands. It marks the links on the way. */
  private follow(name: string): string | undefined {
    const path = this.place(name);
    if (path === undefined || path === name.replace(/^(\.?\/)?/, "/").replace(/\/$/, "")) return path;
    for (const link of followLinks(name, { entry: (real) => this.entry(real), keepsLast: true }).links)
      (this.itemAt(link) as Item).isPassed = true;
    return path;
  }
}
