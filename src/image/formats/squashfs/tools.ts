import { closeSync, ftruncateSync, openSync } from "node:fs";
import { join, resolve } from "node:path";
import { describeError, naming, Refusal } from "../../../support/errors.ts";
import { sizeSoFar, withProgress } from "../../../support/progress.ts";
import { withScratch } from "../../../support/scratch.ts";
import { runTool, startTool, type Tool } from "../../../support/tools.ts";
import { copyRanges, type Range } from "../../bytes/copying.ts";
import { noScratchSpace } from "../../wrappers/compression.ts";
import type { Volume } from "../common/volume.ts";
import { readSuperblock } from "./superblock.ts";

const tool = (command: string): Tool => ({ command, package: "squashfs-tools-ng" });
export const SQFS2TAR = tool("sqfs2tar");

/** The tools take no offset, so a partition is first copied out. */
function asFile<T>(volume: Volume, use: (path: string) => Promise<T>): Promise<T> {
  const { usedBytes } = readSuperblock(volume);
  if (volume.start === 0) return use(resolve(volume.input.path));
  return withScratch(async (folder) => {
    const path = join(folder, "partition");
    const fd = openSync(path, "wx");
    const copy = (): Promise<void> => {
      ftruncateSync(fd, usedBytes);
      const used: Range[] = [[volume.start, volume.start + usedBytes]];
      return copyRanges(volume.input, used, fd, { shift: -volume.start, holes: used });
    };
    await naming(path, copy).finally(() => closeSync(fd));
    return use(path);
  }, "large");
}

export function hasEntriesIn(volume: Volume, folders: readonly string[]): Promise<boolean> {
  return asFile(volume, async (path) => {
    const listings = folders.map((folder) => runTool(tool("rdsquashfs"), ["--list", folder, path], { accept: [1] }));
    return (await Promise.all(listings)).some(({ stdout }) => stdout.length > 0);
  });
}

/** Writes the whole filesystem, its root folder too, as a tar. */
export function unpack(volume: Volume, tar: string): Promise<void> {
  return asFile(volume, async (path) => {
    const fd = openSync(tar, "wx");
    try {
      const { done } = startTool(SQFS2TAR, ["--no-skip", "--root-becomes", ".", path], {
        stdio: ["ignore", fd, "pipe"],
      });
      const unpacked = done.catch((error: unknown) => {
        throw unpackRefusal(volume, tar, describeError(error).replace(/\s+/g, " "));
      });
      await withProgress(
        `unpacking ${volume.name}`,
        () => unpacked,
        () => sizeSoFar(tar),
      );
    } finally {
      closeSync(fd);
    }
  });
}

function unpackRefusal({ name }: Volume, tar: string, cause: string): Refusal {
  if (/No space left/.test(cause)) return noScratchSpace(name, tar);
  return /socket|unsupported file type/i.test(cause)
    ? new Refusal(
        "unsupported-image",
        `${name} holds a socket, which repacking would lose (${cause})`,
        "make the image without it",
      )
    : new Refusal("damaged-image", `${name} is damaged (${cause})`, "make or fetch it again");
}
