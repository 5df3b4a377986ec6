import type { UpgradeRoom } from "../support/results.ts";
import { megabytes } from "../support/text.ts";

const WAYS: Record<UpgradeRoom["way"], { because: string; instead: string }> = {
  stock: { because: "dpkg unpacks every module first", instead: "" },
  hook: { because: "dpkg unpacks every module before the hook prunes", instead: "with hook enable" },
  filter: { because: "dpkg unpacks only the kept modules", instead: "with hook enable --filter" },
  repack: { because: "that is for a repacked kernel", instead: "from repack" },
};

/** The room by the way that the image is set up for, and then by each way that takes less. */
export function upgradeLines(room: UpgradeRoom | undefined): string[] {
  if (!room) return [];
  const better = (["hook", "filter", "repack"] as const)
    .filter((way) => room[way] < 0.9 * room[room.way])
    .map((way) => `${megabytes(room[way])} ${WAYS[way].instead}`);
  return [
    `A kernel upgrade needs about ${megabytes(room[room.way])} free: ${WAYS[room.way].because}.`,
    ...(better.length > 0 ? [`  It needs ${better.join(", or ")}.`] : []),
  ];
}
