import { pipeline } from "node:stream/promises";
import { createInflateRaw } from "node:zlib";
import { type Bytes, HostFile, notWhole, unsupported } from "../../image/bytes/bytes.ts";
import type { Workspace } from "../../image/bytes/workspace.ts";
import { Image } from "../../image/image.ts";
import { compressed, spool, writeAll } from "../../image/wrappers/compression.ts";
import { systemCode } from "../../support/errors.ts";
import type { PackageFormat } from "../core/package-file.ts";
import { AdbStorage } from "./adb.ts";

/** The packages of apk-tools 3. One of version 2 is gzip streams that unpack to one tar with a .PKGINFO. */
export const ADB_FILES: PackageFormat = {
  async fromBytes(bytes, { workspace }) {
    if (![".", "d", "c"].some((mark) => bytes.has(0, `ADB${mark}`))) return undefined;
    const storage = new AdbStorage(await unpacked(bytes, workspace));
    const image = new Image(storage, bytes.name, { name: "apk" }, { workspace });
    return { name: storage.packageName, image, builtWith: storage.builtWith };
  },
};

/** After `ADBd` comes a bare deflate stream. After `ADBc` come an algorithm's number and a level, and then its stream. */
async function unpacked(bytes: Bytes, workspace: Workspace): Promise<Bytes> {
  if (bytes.has(0, "ADB.")) return bytes;
  const { name, size } = bytes;
  const [algorithm, start] = bytes.has(0, "ADBd") ? [1, 4] : [bytes.read(4, 1)[0], 6];
  const stream = bytes.part(name, [[start, size]], Math.max(0, size - start));
  if (algorithm === 0) return stream;
  if (algorithm === 1) return inflated(stream, workspace);
  const content = algorithm === 2 ? await compressed.unwrap(stream, workspace) : undefined;
  if (content) return content.bytes;
  throw unsupported(
    `${name} is damaged, or has a compression other than deflate and zstd`,
    "unpack it with apk extract, and give that folder",
  );
}

async function inflated(stream: Bytes, workspace: Workspace): Promise<Bytes> {
  const { name } = stream;
  try {
    const copy = await spool(name, workspace, (file) =>
      pipeline(stream.chunks(), createInflateRaw(), (chunks) => writeAll(file, chunks)),
    );
    return new HostFile(name, copy);
  } catch (error) {
    if (!systemCode(error)?.startsWith("Z_")) throw error;
    throw notWhole(`${name} is damaged or truncated (${(error as Error).message})`);
  }
}
