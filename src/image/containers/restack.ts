import { baseName, childOf, parentOf } from "../../support/file-names.ts";
import { MODULE_ROOTS } from "../../support/module-roots.ts";
import type { Warn } from "../../support/warnings.ts";
import { bufferBytes } from "../bytes/bytes.ts";
import { copyPieces, type Piece } from "../bytes/copying.ts";
import type { Produce } from "../bytes/output.ts";
import { warnUnsigned } from "../formats/common/signed.ts";
import { attributesOf, editedHeaders, newMember } from "../formats/tar/encode.ts";
import { BLOCK } from "../formats/tar/header.ts";
import { canEditInPlace, editedFile } from "../formats/tar/rewrite.ts";
import type { Changes, Entry, Write } from "../tree/storage.ts";
import { type Item, type Stack, WHITEOUT } from "./stack.ts";

const NO_DATA = Buffer.alloc(0);
/** A layer is worth rewriting for the sake of an old kernel's files, or an old initramfs, that no longer show. */
const OF_A_KERNEL = [...MODULE_ROOTS, "/boot"].map((folder) => `${folder}/`);

/** A tar that is made of ranges of layers, and of new bytes. */
class Splice {
  private readonly pieces: Piece[] = [];

  /** Ranges are those of `home`. Any other layer's go in as bytes of their own. */
  constructor(private readonly home = bufferBytes("nothing", NO_DATA)) {}

  add(...pieces: Piece[]): void {
    this.pieces.push(...pieces);
  }

  copy({ tar, member: { start, end } }: Item, from = start): void {
    this.add(tar === this.home ? [from, end] : tar.part(tar.name, [[from, end]], end - from));
  }

  /** A member under another name. */
  rename(item: Item, name: string): void {
    this.add(editedHeaders(item.tar, item.member, { name }));
    this.copy(item, item.member.headerAt + BLOCK);
  }

  readonly produce: Produce = (sink) => copyPieces(this.home, [...this.pieces, Buffer.alloc(2 * BLOCK)], sink);
}

interface Restacked {
  /** For each layer: its new tar, or nothing if it stays as it is. */
  layers: (Produce | undefined)[];
  /** A layer to go on top, unless there is nothing for it. */
  top?: Produce;
  /** Whether something was only hidden. */
  hasWhiteouts: boolean;
}

/**
 * What is removed leaves every layer that has it, and what is written makes a new one. So the other layers keep their
 * digests, and are still shared with the image's base. In the first `fixed` layers, whiteouts must do.
 */
export async function restack(stack: Stack, changes: Changes, fixed: number, warn: Warn): Promise<Restacked> {
  const written = new Set(changes.writes.map(({ path }) => path));
  const retyped = changes.writes.filter(({ path, entry }) => (stack.entry(path) ?? entry).type !== entry.type);
  const gone = new Set([...changes.removals, ...retyped].map(({ path }) => path));
  const outermostGone = (path = "/"): string | undefined =>
    path === "/" ? undefined : (outermostGone(parentOf(path)) ?? (gone.has(path) ? path : undefined));
  const shows = (item: Item): boolean =>
    item.path !== undefined && stack.itemAt(item.path) === item && !written.has(item.path) && !gone.has(item.path);
  const isRemoved = (item: Item): boolean => !item.isPassed && outermostGone(item.path) !== undefined;
  const isBuried = (item: Item): boolean =>
    item.path !== undefined &&
    "01".includes(item.member.flag) &&
    !item.member.name.endsWith("/") &&
    !(item.isWhiteout || item.hidesFolder || item.isPassed || shows(item));

  const dropped = new Set<Item | undefined>();
  // For each file's data, the first of its names that is there to the end.
  const heirs = new Map<Item, string | undefined>();
  const whiteouts = new Set<string>();
  const layers = stack.layers.map((items, at) => {
    const isWorthIt = (item: Item): boolean =>
      isRemoved(item) ||
      dropped.has(item.linked) ||
      (isBuried(item) && OF_A_KERNEL.some((each) => item.path?.startsWith(each)));
    const splice = at >= fixed && items.some(isWorthIt) ? new Splice(items[0]?.tar) : undefined;
    for (const item of items) {
      if (splice && (isRemoved(item) || isBuried(item))) {
        dropped.add(item);
        continue;
      }
      const holder = item.holder ?? item;
      const heir = heirs.get(holder);
      if (!dropped.has(item.linked)) splice?.copy(item);
      else if (heir === undefined) splice?.rename(holder, item.member.name);
      else splice?.add(editedHeaders(item.tar, item.member, { linkName: heir }));
      if (heir === undefined && shows(item)) heirs.set(holder, item.path?.slice(1));
      const hidden = outermostGone(item.path);
      if (hidden !== undefined && !written.has(hidden)) whiteouts.add(hidden);
    }
    return splice?.produce;
  });

  const writes = [...changes.writes, ...Array.from(whiteouts, whiteoutOf)];
  const top = writes.length > 0 ? await topLayer(stack, writes, changes.time, warn) : undefined;
  return { layers, top, hasWhiteouts: whiteouts.size > 0 };
}

function whiteoutOf(path: string): Write {
  const entry: Entry = { type: "file", size: 0, mode: 0o644, uid: 0, gid: 0 };
  return { path: childOf(parentOf(path), WHITEOUT + baseName(path)), entry, data: NO_DATA };
}

async function topLayer(stack: Stack, writes: readonly Write[], time: number, warn: Warn): Promise<Produce> {
  // With overlayfs, a folder that a layer only implies would lose its owner and mode.
  const members = new Map<string, Write | undefined>(writes.map((write) => [write.path, write]));
  for (const path of members.keys()) if (!members.has(parentOf(path))) members.set(parentOf(path), undefined);
  members.delete("/");

  const splice = new Splice();
  const signed: string[] = [];
  for (const path of [...members.keys()].sort()) {
    const [write, old, name] = [members.get(path), stack.itemAt(path) && stack.holderAt(path), path.slice(1)];
    const replaced = write?.entry.type === "file" && stack.entry(path)?.type === "file" ? old : undefined;
    const attributes = replaced && attributesOf(replaced.tar, replaced.member);
    if (attributes?.isSigned) signed.push(path);
    if (!write && old) splice.rename(old, `${name}/`);
    else if (write && replaced && canEditInPlace(replaced.member, write))
      splice.add(...editedFile(replaced.tar, replaced.member, write, time, name));
    else {
      const made = write ?? { path, entry: stack.entry(path) as Entry, data: NO_DATA };
      splice.add(await newMember(name, made, time, attributes?.kept));
    }
  }
  warnUnsigned(warn, stack.imageName, signed);
  return splice.produce;
}

/** All that shows, as one tar. */
export function flatten(stack: Stack): Produce {
  const splice = new Splice();
  const names = new Map<Item, string>();
  for (const item of stack.layers.flat()) {
    if (item.path === undefined || stack.itemAt(item.path) !== item) continue;
    const [holder, name] = [item.holder ?? item, `.${item.path}`];
    const linkName = names.get(holder);
    if (linkName === undefined)
      splice.rename(holder, stack.entry(item.path)?.type === "folder" ? childOf(name, "") : name);
    else splice.add(editedHeaders(item.tar, item.member, { name, linkName }));
    names.set(holder, linkName ?? name);
  }
  return splice.produce;
}
