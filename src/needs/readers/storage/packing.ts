import { unseenPacking } from "../../../system/packing.ts";
import { liveNeeds } from "../../kinds/volumes.ts";
import type { Survey } from "../../survey/survey.ts";

/** What the root itself shows of how it will be packed. */
export function readPacking(survey: Survey): void {
  const live = survey.system.liveSign();
  if (live) survey.add({ kind: "live-system", from: live.from }, liveNeeds(survey, live.isDracuts));
  const sign = unseenPacking(survey.system, survey.catalog);
  if (!sign) return;
  survey.warn(
    "unseen-layout",
    `${sign.from} shows that this root ${sign.shows}, and nothing says what that takes, such as erofs, dm-verity or vfat; ` +
      "give systemd-repart's definitions with --repart DIR, and the kernel command line with --cmdline TEXT",
  );
}
