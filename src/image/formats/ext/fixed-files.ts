import type { Volume } from "../common/volume.ts";
import type { ExtTree } from "./tree.ts";

/** The last file that must not move, and the byte of its filesystem at which it ends. */
export interface FixedFile {
  path: string;
  end: number;
}

const SECTOR = 512;
/** Where GRUB's boot sector has the number of core.img's first sector. */
const GRUB_CORE_SECTOR = 0x5c;

/** Some boot code knows no filesystem, and has the sectors of its next stage written into it. resize2fs would move them. */
export function lastFixedFile(tree: ExtTree): FixedFile | undefined {
  const { blockSize } = tree.inodes.superblock;
  const hasGrub = hasGrubBlockList(tree.volume);
  const paths = ["", "/boot"].flatMap((top) => [
    ...["", "/extlinux", "/syslinux"].map((folder) => `${top}${folder}/ldlinux.sys`),
    ...(hasGrub ? ["grub", "grub2"].map((folder) => `${top}/${folder}/i386-pc/core.img`) : []),
  ]);
  const ends = paths.flatMap((path) => {
    const inode = tree.entry(path)?.type === "file" ? tree.inode(path) : undefined;
    const runs = inode ? tree.inodes.runs(inode) : [];
    return runs.map(({ physical, count }) => ({ path, end: (physical + count) * blockSize }));
  });
  return ends.sort((a, b) => b.end - a.end)[0];
}

/** GRUB usually has its core before the first partition. One that is installed in a partition reads the file. */
function hasGrubBlockList({ input, start, size }: Volume): boolean {
  const [own, first] = [input.read(start, SECTOR), input.read(0, SECTOR)];
  const core = first.includes("GRUB") ? first.readUInt32LE(GRUB_CORE_SECTOR) * SECTOR : -1;
  return own.includes("GRUB") || (core >= start && core < start + size);
}
