import { join } from "node:path";
import { describeError, type Refusal } from "../../../support/errors.ts";
import { sizeSoFar, withProgress } from "../../../support/progress.ts";
import { withScratch } from "../../../support/scratch.ts";
import { changeTime } from "../../../support/time.ts";
import { FAKEROOT, lacksSpace, requireTool, runTool, startTool, type Tool } from "../../../support/tools.ts";
import { type Bytes, HostFile, notWhole, type OpenFile, unsupported } from "../../bytes/bytes.ts";
import { withCopy, withHostFile } from "../../bytes/copying.ts";
import { feedTool, type Produce } from "../../bytes/output.ts";
import { noScratchSpace } from "../../bytes/workspace.ts";
import type { Volume } from "../common/volume.ts";
import { readSuperblock, type Superblock } from "./superblock.ts";
import { standInForXattrs } from "./xattrs.ts";

const tool = (command: string): Tool => ({ command, package: "squashfs-tools-ng" });
export const SQFS2TAR = tool("sqfs2tar");
const TAR2SQFS = tool("tar2sqfs");
const UNSQUASHFS: Tool = { command: "unsquashfs", package: "squashfs-tools" };
const MKSQUASHFS: Tool = { command: "mksquashfs", package: "squashfs-tools" };

/** The tools take no offset, so a partition is first copied out. */
function asFile<T>(volume: Volume, use: (path: string) => Promise<T>): Promise<T> {
  const { usedBytes } = readSuperblock(volume);
  const { input, start } = volume;
  return start === 0 ? withHostFile(input, use) : withCopy(input, [start, start + usedBytes], ({ path }) => use(path));
}

export function hasEntriesIn(volume: Volume, folders: readonly string[]): Promise<boolean> {
  return asFile(volume, async (path) => {
    const listings = folders.map((folder) => runTool(tool("rdsquashfs"), ["--list", folder, path], { accept: [1] }));
    return (await Promise.all(listings)).some(({ stdout }) => stdout.length > 0);
  });
}

/** Writes the whole filesystem, its root folder too, as a tar. */
export function unpack(volume: Volume, tar: OpenFile): Promise<Bytes> {
  return asFile(volume, async (path) => {
    const args = ["--no-skip", "--root-becomes", ".", path];
    const unpacking = (): Promise<unknown> =>
      startTool(SQFS2TAR, args, { stdio: ["ignore", tar.fd, "pipe"] }).done.catch((error: unknown) => {
        if (lacksSpace(error)) throw noScratchSpace(volume.name, tar.path);
        throw unpackRefusal(volume, describeError(error).replace(/\s+/g, " "));
      });
    await withProgress(`unpacking ${volume.name}`, unpacking, () => sizeSoFar(tar.path));
    return new HostFile(volume.name, tar);
  });
}

function unpackRefusal({ name }: Volume, cause: string): Refusal {
  return /socket|unsupported file type/i.test(cause)
    ? unsupported(`${name} holds a socket, which repacking would lose (${cause})`, "make the image without it")
    : notWhole(`${name} is damaged (${cause})`);
}

/** Both tools in one fakeroot, which alone knows the owners, device nodes and xattrs. */
const UNPACK_THEN = '"$1" -quiet -no-progress -strict-errors -dest tree draft && shift && exec "$@"';

/** Packs the tar that `produce` gives into `path`, the way that `volume` was packed. */
export function pack(volume: Volume, produce: Produce, path: string): Promise<void> {
  const superblock = readSuperblock(volume);
  const packer = superblock.compressor === "lz4" ? packThroughDraft : packDirectly;
  return withProgress(
    `packing ${volume.name}`,
    () => packer(volume.name, superblock, produce, path),
    () => sizeSoFar(path),
  );
}

function packDirectly(name: string, superblock: Superblock, produce: Produce, path: string): Promise<void> {
  const { compressor, compressorOptions, blockSize, isExportable, packsTails } = superblock;
  const args = [
    ...["--quiet", "--force", "--no-skip", "--defaults", `mtime=${changeTime()}`],
    ...["--compressor", compressor, "--block-size", String(blockSize)],
    ...(compressorOptions.length > 0 ? ["--comp-extra", compressorOptions.join(",")] : []),
    ...(isExportable ? ["--exportable"] : []),
    ...(packsTails ? [] : ["--no-tail-packing"]),
  ];
  return feedTool(startTool(TAR2SQFS, [...args, path], { stdio: ["pipe", "ignore", "pipe"] }), name, produce);
}

/**
 * tar2sqfs 1.2 marks an lz4 block as compressed even when it grew, which Linux refuses, and sqfstar 4.5 drops the
 * first slash of a long link's target. So tar2sqfs makes a quick draft, and mksquashfs packs what that unpacks to.
 */
function packThroughDraft(name: string, superblock: Superblock, produce: Produce, path: string): Promise<void> {
  const { compressor, compressorOptions, blockSize, isExportable, packsTails } = superblock;
  const command = [
    ...["sh", "-c", UNPACK_THEN, "sh", requireTool(UNSQUASHFS), requireTool(MKSQUASHFS), "tree", path],
    ...["-noappend", "-quiet", "-no-progress", "-exit-on-error", "-noX", "-mkfs-time", String(changeTime())],
    ...["-comp", compressor, ...compressorOptions.map((option) => `-X${option}`), "-b", String(blockSize)],
    ...(isExportable ? [] : ["-no-exports"]),
    ...(packsTails ? ["-always-use-fragments"] : []),
  ];
  return withScratch(async (folder) => {
    await packDirectly(
      name,
      { ...superblock, compressor: "gzip", compressorOptions: ["level=1"] },
      produce,
      join(folder, "draft"),
    );
    // fakeroot holds only 1 KiB of xattrs for a file, and the host's filesystem may hold none.
    const restoreXattrs = standInForXattrs(join(folder, "draft"));
    // With SOURCE_DATE_EPOCH, mksquashfs would change the times of untouched files too.
    await runTool(FAKEROOT, command, { cwd: folder, env: { SOURCE_DATE_EPOCH: undefined, FAKEROOTKEY: undefined } });
    restoreXattrs(path);
  }, "large");
}
