import type { Bytes } from "../../bytes/bytes.ts";
import { lengthOf, type Piece } from "../../bytes/copying.ts";
import { type Changes, isEmpty, type Write } from "../../tree/storage.ts";
import { attributesOf, editedHeaders, newMember } from "./encode.ts";
import { BLOCK, padded } from "./header.ts";
import type { Member } from "./members.ts";

export interface Placed {
  member: Member;
  /** Absent for a member that is no part of the image. */
  path?: string;
  /** The member with its data: itself, or the one that it is a hard link to. */
  holder?: Member;
}

export interface Archive {
  input: Bytes;
  members: readonly Placed[];
  /** The member that has the data of each file, which for a hard link is an earlier one. */
  holders: ReadonlyMap<string, Member>;
  topFolder?: string;
}

/** tar pads an archive to whole records of 20 blocks. */
const RECORD = 20 * BLOCK;

/** The archive with `changes` made. Untouched members are copied byte for byte, in their order. */
export async function rewriteTar({ input, members, holders, topFolder }: Archive, changes: Changes): Promise<Piece[]> {
  if (isEmpty(changes)) return [[0, input.size]];

  const writes = new Map(changes.writes.map((write) => [write.path, write]));
  const gone = new Set([...writes.keys(), ...changes.removals.map(({ path }) => path)]);
  const dot = members.find(({ path }) => path && path !== "/")?.member.name.startsWith("./") ? "./" : "";
  const prefix = topFolder === undefined ? dot : `${dot}${topFolder}/`;
  const pieces: Piece[] = [];
  // When a hard-linked file's first name goes, the first name that stays inherits its data.
  const heirs = new Map<Member, string | undefined>();
  const droppedLinks = new Set<Member>();

  for (const { member, path, holder } of members) {
    if (path !== undefined && gone.has(path)) {
      if (holder === member) heirs.set(member, undefined);
      else if (holder) droppedLinks.add(holder);
      const write = writes.get(path);
      if (write && member === holders.get(path) && canEditInPlace(member, write)) {
        pieces.push(...editedFile(input, member, write, changes.time));
        writes.delete(path);
      }
    } else if (holder && heirs.has(holder) && heirs.get(holder) === undefined) {
      heirs.set(holder, member.name);
      pieces.push(editedHeaders(input, holder, { name: member.name }), [holder.headerAt + BLOCK, holder.end]);
    } else if (holder && (heirs.has(holder) || (droppedLinks.has(holder) && member.linkName !== holder.name))) {
      pieces.push(editedHeaders(input, member, { linkName: heirs.get(holder) ?? holder.name }));
    } else {
      const last = pieces.at(-1);
      if (Array.isArray(last) && last[1] === member.start) last[1] = member.end;
      else pieces.push([member.start, member.end]);
    }
  }
  for (const write of writes.values()) {
    const old = write.entry.type === "file" ? holders.get(write.path) : undefined;
    const attributes = old && !"25".includes(old.flag) ? attributesOf(input, old).kept : [];
    pieces.push(await newMember(prefix + write.path.slice(1), write, changes.time, attributes));
    if (write.large) pieces.push(write.large, paddingOf(write.large.size));
  }

  const size = lengthOf(pieces);
  pieces.push(Buffer.alloc(Math.ceil((size + 2 * BLOCK) / RECORD) * RECORD - size));
  return pieces;
}

const paddingOf = (size: number): Buffer => Buffer.alloc(padded(size) - size);

export function canEditInPlace(member: Member, { entry, large }: Write): boolean {
  return entry.type === "file" && !large && member.flag === "0" && member.sparseSize === undefined;
}

/** Reusing the old headers keeps the owner's names and the xattrs, such as an SELinux label. */
export function editedFile(input: Bytes, member: Member, write: Write, now: number, name?: string): Piece[] {
  const { entry, data, time = now } = write;
  const headers = editedHeaders(input, member, { name, content: { size: data.length, mode: entry.mode, time } });
  return [headers, data, paddingOf(data.length)];
}
