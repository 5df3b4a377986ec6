import { type Bytes, HostFile } from "../../image/bytes/bytes.ts";
import { compressionNamed, compressionOf } from "../../image/bytes/compression.ts";
import { alignUp } from "../../image/bytes/ranges.ts";
import { noScratchSpace, type Workspace } from "../../image/bytes/workspace.ts";
import {
  aligned,
  damaged,
  dataHolder,
  hardLinks,
  type Member,
  newMember,
  readArchive,
} from "../../image/formats/cpio/newc.ts";
import { Image, type Storage } from "../../image/image.ts";
import { Listing } from "../../image/tree/listing.ts";
import { entryType } from "../../image/tree/storage.ts";
import { describeError, Refusal } from "../../support/errors.ts";
import { decodeName } from "../../support/file-names.ts";
import { LIMITS, tooLarge } from "../../support/limits.ts";
import { lacksSpace, runTool, ToolFailure } from "../../support/tools.ts";
import { hasDigest } from "../core/edits.ts";
import type { PackageFile } from "../core/package-file.ts";
import type { Digest } from "../core/records.ts";
import { digestsOf, pathsOf, sizeTag } from "./files.ts";
import { Header, TAG } from "./header.ts";

const LEAD_BYTES = 96;
/** A mark and four zeros, which a header has in a file but not in the database. */
const MARK_BYTES = 8;
const STRIPPED = "07070X";
const STRIPPED_BYTES = 14;

/** A .rpm is a lead, a header of signatures, the package's header, and a compressed cpio archive. */
export async function openRpm(file: Bytes, workspace: Workspace): Promise<PackageFile> {
  try {
    const headerStart = alignUp(LEAD_BYTES + MARK_BYTES + headerAt(file, LEAD_BYTES).bytes.length, 8);
    const header = headerAt(file, headerStart);
    const payload = await unpacked(file, headerStart + MARK_BYTES + header.bytes.length, workspace);
    const members = payload.has(0, STRIPPED) ? strippedMembers(payload, header) : wholeArchive(payload);
    const image = new Image(new Payload(file.name, header, members), file.name, { name: "rpm" }, { workspace });
    return { name: header.strings(TAG.name)[0] ?? "", image };
  } catch (error) {
    throw error instanceof Refusal && error.code === "damaged-record" ? damaged(file.name, error.message) : error;
  }
}

function headerAt(file: Bytes, start: number): Header {
  if (!file.has(start, "\x8e\xad\xe8\x01")) throw damaged(file.name, `there is no header at byte ${start}`);
  const length = Header.lengthOf(file.read(start + MARK_BYTES, 8));
  return new Header(file.read(start + MARK_BYTES, Math.min(length, LIMITS.databaseBytes)));
}

async function unpacked(file: Bytes, start: number, workspace: Workspace): Promise<Bytes> {
  if (file.has(start, "07070")) return file.part(file.name, [[start, file.size]], file.size - start);
  if (file.size > LIMITS.moduleBytes) throw tooLarge(file.name, LIMITS.moduleBytes);
  const input = file.read(start, file.size);
  // The old lzma format has no mark, and xz reads it.
  const { tool } = compressionOf(input) ?? compressionNamed("xz");
  const scratch = workspace.newFile();
  // rpm may give zstd a larger window than the program takes by itself.
  const args = tool.command === "zstd" ? ["-dc", "--long=31"] : ["-dc"];
  await runTool(tool, args, { input, stdio: ["pipe", scratch.fd, "pipe"] }).catch((error: unknown) => {
    if (lacksSpace(error)) throw noScratchSpace(file.name, scratch.path);
    throw error instanceof ToolFailure ? damaged(file.name, describeError(error)) : error;
  });
  return new HostFile(file.name, scratch);
}

function wholeArchive(payload: Bytes): Member[] {
  const { members, hasTrailer } = readArchive(payload, 0);
  if (!hasTrailer) throw damaged(payload.name, "its archive stops before the trailer");
  return members;
}

/**
 * In format 6, and in a package with a file of 4 GiB, a member has only its index in the header. Of several hard links,
 * the last has the data.
 */
function strippedMembers(payload: Bytes, header: Header): Member[] {
  const [paths, modes, inodes] = [pathsOf(header), header.numbers(TAG.modes), header.numbers(TAG.inodes)];
  const sizes = header.numbers(sizeTag(header));
  const isFile = (index: number): boolean => entryType(modes[index] ?? 0) === "file";
  const namesLeft = new Map<number | undefined, number>();
  for (const index of paths.keys())
    if (isFile(index)) namesLeft.set(inodes[index], (namesLeft.get(inodes[index]) ?? 0) + 1);
  const links = new Map(namesLeft);

  const members: Member[] = [];
  let at = 0;
  while (payload.has(at, STRIPPED) && members.length < paths.length) {
    const index = Number.parseInt(payload.read(at + STRIPPED.length, 8).toString("latin1"), 16);
    const [name, mode = 0, inode] = [paths[index], modes[index], inodes[index]];
    if (name === undefined) break;
    if (isFile(index)) namesLeft.set(inode, (namesLeft.get(inode) as number) - 1);
    const hasData = isFile(index) ? namesLeft.get(inode) === 0 : entryType(mode) === "link";
    const [start, size] = [aligned(at + STRIPPED_BYTES), hasData ? (sizes[index] ?? 0) : 0];
    members.push({
      name,
      header: newMember(name, { mode, size, inode, links: links.get(inode) ?? 1 }).header,
      get data() {
        return payload.read(start, size);
      },
    });
    at = aligned(start + size);
  }
  if (!payload.has(at, "070701")) throw damaged(payload.name, "its archive stops before the trailer");
  return members;
}

/** A package's files. Not every compression has a checksum, so each that is read is compared with its digest. */
class Payload extends Listing implements Storage {
  private readonly files = new Map<string, { holder: Member; digest?: Digest }>();

  constructor(name: string, header: Header, members: readonly Member[]) {
    super(name);
    const digestAt = digestsOf(header);
    const digests = new Map(pathsOf(header).map((path, index) => [path, digestAt(index)]));
    const groups = hardLinks(members);
    for (const member of members) {
      const path = this.place(member.name);
      if (path === undefined || path === "/") continue;
      const holder = dataHolder(groups.get(member) ?? [member]);
      const { mode } = member.header;
      const type = entryType(mode);
      const target = type === "link" ? decodeName(holder.data.subarray(0, LIMITS.pathBytes)) : undefined;
      this.files.set(path, { holder, digest: digests.get(member.name.replace(/^\./, "")) });
      this.add(path, { type, size: holder.header.size, mode: mode & 0o7777, uid: 0, gid: 0, target });
    }
  }

  content(path: string): Buffer {
    const { holder, digest } = this.files.get(path) ?? {};
    const data = holder?.data ?? Buffer.alloc(0);
    if (digest && !hasDigest(data, digest)) throw damaged(this.imageName, `${path} doesn't match its digest`);
    return data;
  }
}
