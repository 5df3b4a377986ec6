import { hasProgram } from "../image/programs.ts";
import { parseFstab } from "../syntax/fstab.ts";
import { filesystemNeeds } from "./config/filesystems.ts";
import type { Context, ExplainedNeed } from "./need.ts";
import type { Reason } from "./reason.ts";
import { explained, guessed } from "./requests.ts";

const USUAL = ["ext4", "f2fs", "squashfs", "erofs"];
/** These are large, and a root on one of them has its tools. */
const WITH_TOOLS = ["btrfs", "xfs"];

/**
 * The means to mount the root, for evidence that describes only hardware. `stated` are types that the evidence names;
 * `usual` are further ones that its hardware suggests, for when nothing says.
 */
export function rootFilesystemNeeds(
  evidence: Reason,
  context: Context,
  { stated = [], usual = [] }: { stated?: string[]; usual?: string[] } = {},
): ExplainedNeed[] {
  const { image } = context;
  const listed = parseFstab(image.readText("/etc/fstab") ?? "").flatMap(({ target, type }) =>
    target === "/" && type !== "auto" ? [type] : [],
  );
  const hasTools = (type: string): boolean => hasProgram(image, `fsck.${type}`);
  const known = [...stated, ...listed];
  const types = known.length > 0 ? known : [...USUAL, ...usual, ...WITH_TOOLS.filter(hasTools)];
  const reason = {
    ...evidence,
    detail: known.length > 0 ? "the root filesystem" : "a usual root filesystem, as fstab names none",
  };
  return explained(guessed(types.flatMap((type) => filesystemNeeds(type, "", context))), reason, context.catalog);
}
