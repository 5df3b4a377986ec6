import { pack } from "tar-stream";
import { encodeName } from "../../../support/file-names.ts";
import type { Bytes } from "../../bytes/bytes.ts";
import type { Write } from "../../tree/storage.ts";
import { SIGNATURE_XATTRS } from "../common/signed.ts";
import {
  BLOCK,
  FIELD,
  formatPax,
  isGnu,
  padded,
  seal,
  TYPE_OFFSET,
  writeBytes,
  writeNumber,
  xattrName,
} from "./header.ts";
import { type Extensions, type Member, readMember } from "./members.ts";

const MEMBER_TYPES = { file: "file", folder: "directory", link: "symlink", other: "file" } as const;

/**
 * tar-stream writes the member; its names are put in afterwards, as it garbles those that are not UTF-8. The data of a
 * `large` file is left to the caller.
 */
export async function newMember(
  name: string,
  { entry, data, large, time }: Write,
  now: number,
  pax: Extensions["pax"] = [],
): Promise<Buffer> {
  const archive = pack();
  const { type, mode, uid, gid, target } = entry;
  archive.entry(
    {
      name: "-",
      type: MEMBER_TYPES[type],
      mode,
      uid,
      gid,
      linkname: target && "-",
      mtime: new Date((time ?? now) * 1000),
    },
    data,
  );
  archive.finalize();
  const chunks: Buffer[] = [];
  for await (const chunk of archive) chunks.push(chunk as Buffer);
  const packed = Buffer.concat(chunks);
  if (large) writeNumber(packed, FIELD.size, large.size);
  const names = { name: type === "folder" ? `${name}/` : name, linkName: target };
  return Buffer.concat([edited(packed.subarray(0, BLOCK), { pax }, names), packed.subarray(BLOCK, -2 * BLOCK)]);
}

const isSignature = ([key]: Extensions["pax"][number]): boolean => SIGNATURE_XATTRS.includes(xattrName(key) ?? "");

/** The records of a member's xattrs, ACL and label that still fit new content, and whether a signature does not. */
export function attributesOf(input: Bytes, member: Member): { kept: Extensions["pax"]; isSigned: boolean } {
  const records = readMember(input, member.start)?.extensions.pax ?? [];
  const isAttribute = (key: string): boolean =>
    xattrName(key) !== undefined || /^(SCHILY\.acl|RHT\.security)\./.test(key);
  return {
    kept: records.filter((record) => isAttribute(record[0]) && !isSignature(record)),
    isSigned: records.some(isSignature),
  };
}

interface Edit {
  name?: string;
  linkName?: string;
  content?: { size: number; mode: number; time: number };
}

/** A member's headers with some fields changed. tar-stream can't do this: it garbles binary xattrs and names. */
export function editedHeaders(input: Bytes, member: Member, edit: Edit): Buffer {
  const { header, extensions } = readMember(input, member.start) as NonNullable<ReturnType<typeof readMember>>;
  // Bytes that lie in memory give a view of themselves.
  return edited(Buffer.from(header), extensions, edit);
}

function edited(header: Buffer, extensions: Extensions, { name, linkName, content }: Edit): Buffer {
  const drop = (...keys: string[]): void => {
    extensions.pax = extensions.pax.filter(([key]) => !keys.includes(key));
  };
  if (name !== undefined) {
    const bytes = encodeName(name);
    const key = extensions.pax.some(([each]) => each === "GNU.sparse.name") ? "GNU.sparse.name" : "path";
    drop("path", key);
    writeBytes(header, FIELD.name, bytes);
    extensions.longName = isGnu(header) && bytes.length > FIELD.name[1] ? bytes : undefined;
    if (!isGnu(header)) {
      writeBytes(header, FIELD.prefix, Buffer.alloc(0));
      if (bytes.length > FIELD.name[1] || key !== "path") extensions.pax.push([key, bytes]);
    }
  }
  if (linkName !== undefined) {
    const bytes = encodeName(linkName);
    const isLong = bytes.length > FIELD.linkpath[1];
    drop("linkpath");
    writeBytes(header, FIELD.linkpath, bytes);
    extensions.longLink = isLong && isGnu(header) ? bytes : undefined;
    if (isLong && !isGnu(header)) extensions.pax.push(["linkpath", bytes]);
  }
  if (content) {
    drop("size", "mtime", "atime", "ctime");
    extensions.pax = extensions.pax.filter((record) => !isSignature(record));
    writeNumber(header, FIELD.size, content.size);
    writeNumber(header, FIELD.mode, content.mode);
    writeNumber(header, FIELD.mtime, content.time);
  }
  const { pax, longName, longLink } = extensions;
  return Buffer.concat([
    ...(pax.length > 0 ? [extension(header, "x", formatPax(pax))] : []),
    ...(longLink ? [extension(header, "K", Buffer.concat([longLink, Buffer.of(0)]))] : []),
    ...(longName ? [extension(header, "L", Buffer.concat([longName, Buffer.of(0)]))] : []),
    seal(header),
  ]);
}

function extension(memberHeader: Buffer, flag: "x" | "K" | "L", data: Buffer): Buffer {
  const blocks = Buffer.alloc(BLOCK + padded(data.length));
  // The mode, owner and time, then the magic.
  memberHeader.copy(blocks, 100, 100, 148);
  memberHeader.copy(blocks, 257, 257, 265);
  writeBytes(blocks, FIELD.name, Buffer.from(flag === "x" ? "././@PaxHeader" : "././@LongLink"));
  writeNumber(blocks, FIELD.size, data.length);
  blocks.write(flag, TYPE_OFFSET);
  data.copy(blocks, BLOCK);
  return seal(blocks);
}
