// For the filesystems that are made to be read only, and so are changed by packing them anew.
import { Refusal } from "../../../support/errors.ts";
import { megabytes } from "../../../support/text.ts";
import { HostFile, type OpenFile, unsupported } from "../../bytes/bytes.ts";
import { copyRanges, fillHoles, holdsData } from "../../bytes/copying.ts";
import { type Range, subtract } from "../../bytes/ranges.ts";
import { withScratchFile } from "../../bytes/workspace.ts";
import { refuseAppendedVerity } from "./signed.ts";
import type { Edit, Volume } from "./volume.ts";

/** Puts what `pack` writes to an empty file in the place of a partition. */
export function repacked(volume: Volume, kind: string, pack: (file: OpenFile) => Promise<void>): Edit {
  const apply = (target: OpenFile): Promise<void> =>
    withScratchFile(async (file) => {
      await pack(file);
      const packed = new HostFile(volume.name, file);
      if (packed.size > volume.size) {
        throw new Refusal(
          "no-space",
          `${volume.name} has ${megabytes(volume.size)}, and the new ${kind} needs ${megabytes(packed.size)}`,
          "enlarge the partition",
        );
      }
      await copyRanges(packed, [[0, packed.size]], target.fd, { shift: volume.start, holes: [] });
      // An overlay may be made after the filesystem at the first boot, and must not find the card's old bytes there.
      const rest: Range[] = [[volume.start + packed.size, volume.start + volume.size]];
      await fillHoles(target, subtract(rest, await volume.allowedHoles(target)));
    });
  return { skipped: [[volume.start, volume.start + volume.size]], apply };
}

/** What follows such a filesystem is found by where that ends, and a rewrite moves the end. */
export async function refuseTail(volume: Volume, kind: string, usedBytes: number): Promise<void> {
  refuseAppendedVerity(volume, usedBytes);
  if (!(await holdsData(volume.input, [[volume.start + usedBytes, volume.start + volume.size]]))) return;
  throw unsupported(
    `${volume.name} has data after its ${kind} ends at byte ${usedBytes}, such as a hash tree, a signature or an overlay, which a rewrite would break`,
    `prune the ${kind} before that is added`,
  );
}
