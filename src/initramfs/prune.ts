import { createHash } from "node:crypto";
import { startsInitramfs } from "../image/cpio/packing.ts";
import { initramfsFormat } from "../image/cpio/storage.ts";
import { Image } from "../image/image.ts";
import { moduleFolders } from "../modules/kernels.ts";
import { initramfsFiles, unifiedKernelImages, unpackInitramfs } from "../needs/root/initramfs-files.ts";
import type { Decision } from "../plan/decide.ts";
import type { KernelOutcome } from "../plan/outcome.ts";
import { prunesFirmware } from "../selection/stored.ts";
import { LIMITS } from "../support/limits.ts";
import { megabytes, plural } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { pruneModules } from "./modules.ts";

/** Notes the pruned initramfs images in `image`, and gives a sentence for each that changed. */
export async function pruneInitramfs(image: Image, decision: Decision, warn: Warn): Promise<string[]> {
  if (image.format.isInitramfs) return [];
  const [files, unified] = [initramfsFiles(image), unifiedKernelImages(image)];
  for (const path of unified) {
    warn(
      "initramfs-not-pruned",
      `${image.describe(path)} is a unified kernel image, and stays as it is; build it again from the pruned root`,
    );
  }
  if (files.length + unified.length === 0) {
    warn(
      "initramfs-not-pruned",
      `--initramfs: ${image.describe("/boot")} has no initramfs; if that is on another partition, prune it by itself as IMAGE`,
    );
  }
  const notes: string[] = [];
  for (const path of files) notes.push(...(await pruneOne(image, path, decision, warn)));
  return notes;
}

async function pruneOne(image: Image, path: string, decision: Decision, warn: Warn): Promise<string[]> {
  const name = image.describe(path);
  const before = image.read(path, LIMITS.initramfsBytes) as Buffer;
  if (!startsInitramfs(before)) {
    warn(
      "initramfs-not-pruned",
      `${name} is no cpio archive, and stays as it is; if it wraps one, as for U-Boot, make it again from the pruned one`,
    );
    return [];
  }
  const storage = await unpackInitramfs(image, path, before, warn);
  const initramfs = new Image(storage, name, initramfsFormat);
  const outcomes: KernelOutcome[] = [];
  let isLikeRoot = true;
  for (const kernel of moduleFolders(initramfs).kernels) {
    const root = decision.kernels.find(({ catalog }) => catalog.version === kernel.version);
    const outcome = root && (await pruneModules(initramfs, kernel, { image, outcome: root }, decision.selection, warn));
    if (outcome) outcomes.push(outcome);
    isLikeRoot &&= outcome?.kept.every((module) => root?.closure.needed.has(module.name)) ?? false;
  }
  // The root's plan for firmware knows only the root's modules.
  if (prunesFirmware(decision.selection) && outcomes.length > 0 && isLikeRoot) removeFirmware(image, initramfs);
  const changes = initramfs.changes();
  if (changes.removals.length === 0) return [];

  const after = await storage.rewritten(changes);
  image.write(path, after);
  for (const { catalog } of outcomes) updateChecksum(image, catalog.version, before, after);
  const count = (side: "kept" | "removed"): number => outcomes.reduce((sum, outcome) => sum + outcome[side].length, 0);
  const size = (modules: number, bytes: Buffer): string => `${plural(modules, "module")}, ${megabytes(bytes.length)}`;
  return [`pruned ${path}: ${size(count("kept") + count("removed"), before)} -> ${size(count("kept"), after)}`];
}

/** The firmware that this prune takes from the root. */
function removeFirmware(image: Image, initramfs: Image): void {
  const original = image.original();
  for (const [path, { type }] of initramfs.walk("/lib/firmware")) {
    const inRoot = path.replace(initramfs.realPath("/lib/firmware"), "/lib/firmware");
    if (type !== "folder" && original.lstat(inRoot) && !image.lstat(inRoot)) initramfs.remove(path);
  }
  initramfs.removeEmptyFolders("/lib/firmware");
}

/** An older update-initramfs keeps a sum of what it made, and won't replace an image that was altered since. */
function updateChecksum(image: Image, version: string, before: Buffer, after: Buffer): void {
  const path = `/var/lib/initramfs-tools/${version}`;
  const sha1 = (bytes: Buffer): string => createHash("sha1").update(bytes).digest("hex");
  const record = image.readText(path);
  if (record?.startsWith(sha1(before))) image.write(path, record.replace(/^\w+/, sha1(after)));
}
