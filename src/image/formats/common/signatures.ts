import { someOf } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";

/** IMA's hash or signature of the content, and EVM's of that and the inode. Neither fits a rewritten file. */
export const SIGNATURE_XATTRS = ["security.ima", "security.evm"];

/** `paths` are the rewritten files that had one. */
export function warnUnsigned(warn: Warn, imageName: string, paths: readonly string[]): void {
  if (paths.length === 0) return;
  warn(
    "stale-signature",
    `${imageName}: ${SIGNATURE_XATTRS.join(" and ")} no longer fit the rewritten ${someOf(paths, 3)}, and were ` +
      "dropped; sign the rewritten and the new files again with evmctl, or a device that appraises them can't read them",
  );
}
