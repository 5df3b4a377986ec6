import { createReadStream, lstatSync, readdirSync, statSync } from "node:fs";
import type { Readable } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { extract } from "tar-stream";
import { type Bytes, bufferBytes, HostFile } from "../../image/bytes/bytes.ts";
import { compressionOf } from "../../image/bytes/compression.ts";
import { writeAt } from "../../image/bytes/copying.ts";
import { withScratchFile, withWorkspace } from "../../image/bytes/workspace.ts";
import { DPKG_DEB, debFormat } from "../../image/formats/deb.ts";
import { BLOCK, isHeader } from "../../image/formats/tar/header.ts";
import { hexDigest } from "../../support/digest.ts";
import { describeError, naming, Refusal } from "../../support/errors.ts";
import { MIB } from "../../support/limits.ts";
import { announce, percent, withProgress } from "../../support/progress.ts";
import { byText } from "../../support/text.ts";
import { type Running, startTool } from "../../support/tools.ts";

/** A regular file of a folder or an archive. That of an archive can be read once, and only while it is visited. */
export interface Member {
  /** From the top, with a slash in front. */
  path: string;
  time: Date;
  stream(): Readable;
  read<T>(use: (content: Bytes) => T | Promise<T>): Promise<T>;
}

type Visit = (member: Member) => unknown;

/** Larger members go through a scratch file: a vmlinux with its symbols has hundreds of megabytes. */
const HELD_BYTES = 8 * MIB;
const TELL_MS = 10_000;
/** Each thread of xz holds whole blocks in memory. */
const THREADS = { DPKG_DEB_THREADS_MAX: "2" };

export const isFolder = (path: string): boolean => statSync(path).isDirectory();

/** Stands for a file in a cache's key. A large one that is compressed ends in a sum or an index of all that it holds. */
export function fingerprintOf(path: string): Promise<string> {
  return withArchive(path, (file) => {
    if (file.size <= HELD_BYTES) return hexDigest("sha256", file.whole());
    const isPacked = debFormat.recognises(file) || compressionOf(file.read(0, 8));
    const { mtimeMs, ctimeMs } = statSync(path);
    const ends = [file.read(0, MIB), file.read(file.size - MIB, MIB)];
    return hexDigest("sha256", `${file.size} ${isPacked ? "" : [mtimeMs, ctimeMs]}`, ...ends);
  });
}

function withArchive<T>(path: string, use: (file: Bytes) => T): Promise<T> {
  if (!statSync(path).isFile())
    throw new Refusal("bad-input", `${path} is neither a file nor a folder`, "save it as a file");
  return withWorkspace(async (workspace) => use(workspace.open(path, path)));
}

/**
 * Visits the files of a folder, a tar or a Debian package one after the other, and never unpacks the whole. That may
 * take minutes, so it shows how far it is: on a terminal always, and in a log now and then.
 * Links go to `visitLink`. One in a folder reads as its target, and one in an archive as empty.
 */
export async function visitFiles(label: string, path: string, visit: Visit, visitLink?: Visit): Promise<void> {
  let measure = (): string => "0%";
  const work = async (): Promise<void> => {
    if (isFolder(path)) {
      const paths = filesBelow(path, "");
      for (const [index, each] of paths.entries()) {
        measure = () => percent(index, paths.length);
        const entry = lstatSync(path + each);
        await (entry.isFile() ? visit : visitLink)?.(hostMember(path + each, each, entry.mtime));
        // Reading a folder never waits, and timers and signals need a turn.
        if (index % 100 === 0) await setImmediate();
      }
      return;
    }
    const [head, size] = await withArchive(path, (file) => [file.read(0, BLOCK), file.size] as const);
    const input = createReadStream(path, { highWaterMark: MIB });
    measure = () => percent(input.bytesRead, size);
    await visitArchive(path, head, input, visit, visitLink);
  };
  const timer = setInterval(() => process.stderr.isTTY || announce(`${label}: ${measure()}`), TELL_MS);
  await withProgress(label, work, () => measure()).finally(() => clearInterval(timer));
}

/** The same for an archive that comes as a stream, and starts with `head`. */
export async function visitArchive(
  name: string,
  head: Buffer,
  input: Readable,
  visit: Visit,
  visitLink?: Visit,
): Promise<void> {
  const unpacker = startUnpacker(name, head);
  const members = extract();
  input.on("error", (error) => members.destroy(error));
  if (unpacker) input.pipe(unpacker.child.stdin as NodeJS.WritableStream);
  (unpacker?.child.stdout ?? input).pipe(members);
  try {
    for await (const entry of members) {
      const { name: path, type, size = 0, mtime = new Date(0) } = entry.header;
      const stream = entry as unknown as Readable;
      const visitor = type === "file" ? visit : type?.endsWith("link") ? visitLink : undefined;
      await visitor?.(streamedMember(path.replace(/^(\.?\/)*/, "/"), size, mtime, stream, name));
      entry.resume();
    }
    await unpacker?.done;
  } catch (error) {
    if (error instanceof Refusal && error.code !== "tool-failed") throw error;
    if ((error as NodeJS.ErrnoException).syscall) throw error;
    throw new Refusal("bad-input", `${name} is damaged or truncated (${describeError(error)})`, "fetch it again");
  } finally {
    input.destroy();
    unpacker?.child.stdout?.destroy();
    unpacker?.child.kill();
  }
}

function startUnpacker(name: string, head: Buffer): Running | undefined {
  if (isHeader(head)) return undefined;
  if (debFormat.recognises(bufferBytes(name, head)))
    return startTool(DPKG_DEB, ["--fsys-tarfile", "-"], { env: THREADS });
  const compression = compressionOf(head);
  if (compression) return startTool(compression.tool, ["-dc"]);
  throw new Refusal("bad-input", `${name} is no folder, tar or Debian package`, "unpack it, and name the folder");
}

/** Linked folders are not entered: a build folder has one to its source, and a module folder one to its build. */
function filesBelow(top: string, folder: string): string[] {
  return readdirSync(top + folder, { withFileTypes: true })
    .sort((a, b) => byText(a.name, b.name))
    .flatMap((entry) => {
      const path = `${folder}/${entry.name}`;
      if (entry.isDirectory()) return entry.name === ".git" ? [] : filesBelow(top, path);
      return entry.isFile() || entry.isSymbolicLink() ? [path] : [];
    });
}

function hostMember(file: string, path: string, time: Date): Member {
  return {
    path,
    time,
    stream: () => createReadStream(file),
    read: (use) => withWorkspace(async (workspace) => use(workspace.open(file, file))),
  };
}

function streamedMember(path: string, size: number, time: Date, stream: Readable, archive: string): Member {
  const name = `${archive}:${path}`;
  const drain = (take: (chunk: Buffer) => void): Promise<void> =>
    new Promise((resolve, reject) => {
      stream.on("error", reject).on("end", resolve);
      stream.on("close", () => reject(new Error(`it stops inside ${path}`)));
      stream.on("data", (chunk: Buffer) => {
        try {
          take(chunk);
        } catch (error) {
          reject(error);
        }
      });
    });
  const read: Member["read"] = async (use) => {
    if (size <= HELD_BYTES) {
      const chunks: Buffer[] = [];
      await drain((chunk) => chunks.push(chunk));
      return use(bufferBytes(name, Buffer.concat(chunks)));
    }
    return withScratchFile(async (file) => {
      let at = 0;
      await naming(file.path, () =>
        drain((chunk) => {
          writeAt(file.fd, chunk, at);
          at += chunk.length;
        }),
      );
      return use(new HostFile(name, file));
    });
  };
  return { path, time, stream: () => stream, read };
}
