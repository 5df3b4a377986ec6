import { appendFileSync, statSync } from "node:fs";
import { fullMode } from "../../image/formats/common/modes.ts";
import { aligned, newMember, writeArchive } from "../../image/formats/cpio/newc.ts";
import type { Write } from "../../image/image.ts";
import { encodeName } from "../../support/file-names.ts";

/** Adds a cpio archive to an initramfs, or starts one. */
export function appendArchive(file: string, writes: Iterable<Write>): void {
  const members = Array.from(writes, ({ path, entry, data }) => {
    const header = { mode: fullMode(entry), uid: entry.uid, gid: entry.gid };
    return newMember(path.slice(1), header, entry.target === undefined ? data : encodeName(entry.target));
  });
  const size = statSync(file, { throwIfNoEntry: false })?.size ?? 0;
  // Only four zeros tell the kernel where a part that is packed with lz4 ends.
  appendFileSync(file, Buffer.alloc(size > 0 ? aligned(size) + 4 - size : 0));
  appendFileSync(file, writeArchive(members));
}
