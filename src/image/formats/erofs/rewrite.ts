// Kept files are copied as they are stored, so nothing is unpacked and no metadata passes through the host.
import { Refusal } from "../../../support/errors.ts";
import { baseName, childOf, encodeName, parentOf } from "../../../support/file-names.ts";
import { remembered } from "../../../support/remembered.ts";
import { type Bytes, bufferBytes } from "../../bytes/bytes.ts";
import { type Changes, type FormatOptions, fullMode, type Write } from "../../tree/storage.ts";
import { SIGNATURE_XATTRS, warnUnsigned } from "../common/signed.ts";
import { Compaction } from "./compaction.ts";
import { compress, compressionOf } from "./compress.ts";
import { type Piece, plainData, storedData } from "./data.ts";
import { Encoder, type Planned } from "./encode.ts";
import { type Inode, SLOT } from "./inode.ts";
import { damaged } from "./superblock.ts";
import type { ErofsTree } from "./tree.ts";
import { nameOf, type Xattr, xattrReader } from "./xattrs.ts";

const NEWER_TOOL = "erofs-utils 1.8 or later, as in Debian 13";

/** The filesystem as the changes leave it. */
export class Rewrite {
  readonly notes: string[] = [];
  private readonly xattrsOf: (inode: Inode) => Xattr[];
  /** By their old numbers, so that hard links stay. */
  private readonly kept = new Map<number, Planned>();
  private readonly folders = new Map<string, Planned>();
  private readonly gone: Set<string>;

  constructor(
    private readonly tree: ErofsTree,
    private readonly changes: Changes,
    private readonly options: Pick<FormatOptions, "workspace" | "warn">,
  ) {
    this.xattrsOf = xattrReader(tree.inodes);
    const replaced = changes.writes.filter(
      ({ path, entry }) => entry.type !== "folder" || tree.entry(path)?.type !== "folder",
    );
    this.gone = new Set([...changes.removals, ...replaced].map(({ path }) => path));
  }

  async encoder(): Promise<Encoder> {
    const { tree, changes, options } = this;
    const { inodes } = tree;
    const { volume, superblock } = inodes;
    const root = this.keep("/");
    const pieces = [...this.kept.values()].flatMap(({ data }) => data?.pieces ?? []);
    const fragments = pieces.filter(({ form }) => form === "fragment");
    const packed = fragments.length > 0 ? this.packed() : undefined;
    const compression =
      compressionOf([...pieces, ...(packed?.data?.pieces ?? [])], superblock.blockSize) ??
      compressionOf(this.gonePieces(), superblock.blockSize);

    // A file of one block would take as much when compressed.
    const fresh = changes.writes
      .map((write) => ({ planned: this.add(write), content: bufferBytes(write.path, write.data) }))
      .filter(({ content }) => compression && content.size > superblock.blockSize);
    const thinned = packed && this.thinned(packed, fragments);
    if (thinned && compression) fresh.push(thinned);
    else if (thinned) thinned.planned.data = plainData(thinned.content.whole(), superblock.blockSize);
    if (compression && fresh.length > 0) {
      const contents = fresh.map(({ content }) => content);
      const compressed = await compress(contents, compression, superblock, options.workspace);
      const lack = `this mkfs.erofs can't compress as ${volume.name} is compressed (${compression.algorithm})`;
      if (compressed) for (const [index, { planned }] of fresh.entries()) planned.data = compressed[index];
      else if (!thinned) this.notes.push(`${lack}, so the new files are stored as they are; ${NEWER_TOOL}, can`);
      else throw new Refusal("missing-tool", `${lack}, and its fragments must be packed anew`, `install ${NEWER_TOOL}`);
    }
    const signed = changes.writes.map(({ path }) => path).filter((path) => this.oldXattrs(path).some(isSignature));
    warnUnsigned(options.warn, volume.name, signed);
    return new Encoder(superblock, root, packed);
  }

  private keep(path: string): Planned {
    const { tree } = this;
    const inode = tree.inode(path) as Inode;
    const type = tree.entry(path)?.type;
    const names = tree.children(path).filter((name) => !this.gone.has(childOf(path, name)));
    return remembered(this.kept, inode.number, () => {
      const planned: Planned = { header: inode.header, mode: inode.mode, xattrs: this.xattrsOf(inode) };
      if (type === "file" || type === "link") planned.data = storedData(tree.inodes, inode);
      if (type !== "folder") return planned;
      planned.children = new Map(names.map((name) => [name, this.keep(childOf(path, name))]));
      this.folders.set(path, planned);
      return planned;
    });
  }

  private add({ path, entry, data, time = this.changes.time }: Write): Planned {
    const mode = fullMode(entry);
    const header = Buffer.alloc(2 * SLOT);
    header.writeUInt16LE(mode, 4);
    header.writeUInt32LE(entry.uid, 24);
    header.writeUInt32LE(entry.gid, 28);
    header.writeBigUInt64LE(BigInt(time), 32);
    const old = this.tree.entry(path)?.type === entry.type ? this.oldXattrs(path) : [];
    const planned: Planned = { header, mode, xattrs: old.filter((xattr) => !isSignature(xattr)) };
    if (entry.type === "folder") {
      planned.children = this.folders.get(path)?.children ?? new Map();
      this.folders.set(path, planned);
    } else {
      const content = entry.target === undefined ? data : encodeName(entry.target);
      planned.data = plainData(content, this.tree.inodes.superblock.blockSize);
    }
    this.folders.get(parentOf(path))?.children?.set(baseName(path), planned);
    return planned;
  }

  private gonePieces(): Piece[] {
    const { tree } = this;
    const files = [...this.gone].filter((path) => tree.entry(path)?.type === "file");
    return files.flatMap((path) => storedData(tree.inodes, tree.inode(path) as Inode).pieces);
  }

  private oldXattrs(path: string): Xattr[] {
    const inode = this.tree.inode(path);
    return inode ? this.xattrsOf(inode) : [];
  }

  private packed(): Planned {
    const { inodes } = this.tree;
    inodes.packed();
    const inode = inodes.get(inodes.superblock.packed as number);
    return { header: inode.header, mode: inode.mode, xattrs: [], data: storedData(inodes, inode) };
  }

  /** What is left of the packed inode, if it loses anything. The fragments are moved to their places in that. */
  private thinned(planned: Planned, fragments: readonly Piece[]): Fresh | undefined {
    const { inodes } = this.tree;
    const old = inodes.packed();
    const left = new Compaction(fragments.map(({ stored }) => stored));
    if ((left.ranges.at(-1)?.[1] ?? 0) > old.size) throw damaged(inodes.volume, "a fragment lies past the end of all");
    // The names of --xattr-prefix lie there too, and are not worth a new packing.
    if (old.size - left.size < inodes.superblock.blockSize) return undefined;
    for (const piece of fragments)
      piece.stored = [left.moved(piece.stored[0]), left.moved(piece.stored[0]) + piece.length];
    return { planned, content: old.part(old.name, left.ranges, left.size) };
  }
}

/** An inode whose data is yet to be compressed. */
interface Fresh {
  planned: Planned;
  content: Bytes;
}

const isSignature = (xattr: Xattr): boolean => SIGNATURE_XATTRS.includes(nameOf(xattr));
