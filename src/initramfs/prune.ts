import { createHash } from "node:crypto";
import type { Inner } from "../image/enter.ts";
import { PRUNE_BEFORE_SIGNING } from "../image/formats/uki/unified.ts";
import type { Image } from "../image/image.ts";
import { moduleFolders } from "../modules/kernels.ts";
import type { Decision } from "../plan/decide.ts";
import type { KernelOutcome } from "../plan/kernel.ts";
import { prunesFirmware } from "../selection/stored.ts";
import { baseName } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { megabytes, plural } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { placeText } from "../syntax/lines.ts";
import { enterInitramfs, initramfsFiles, unifiedKernelImages, versionInName } from "../system/initramfs-files.ts";
import { pruneModules } from "./modules.ts";

/** Notes the pruned initramfs images in `image`, and gives a sentence for each that changed. */
export async function pruneInitramfs(image: Image, decision: Decision, warn: Warn): Promise<string[]> {
  if (image.format.isInitramfs) return [];
  const [files, unified] = [initramfsFiles(decision.system), unifiedKernelImages(decision.system)];
  const passOver = (why: string): void => warn("initramfs-not-pruned", why);
  const versions = decision.kernels.map(({ catalog }) => catalog.version);
  const unsigned = unified.flatMap(({ path, version, initramfs, signature, damage }) => {
    if (version !== undefined && !versions.includes(version)) return [];
    if (signature && initramfs)
      passOver(
        `${image.describe(path)} is a unified kernel image that is signed ${signature}, and stays as it is; ${PRUNE_BEFORE_SIGNING}`,
      );
    return !signature && (initramfs || damage) ? path : [];
  });
  const missing = decision.system
    .bootSetups()
    .flatMap(({ initramfs }) => initramfs.filter(({ paths }) => paths.length === 0));
  for (const { name, place } of missing.filter(({ place }) => !image.servesAnotherRoot(place.from))) {
    passOver(
      `${placeText(place)} names the initramfs ${name}, which is not in the image; if it is elsewhere, prune it by itself as IMAGE`,
    );
  }
  if (files.length + unified.length + missing.length === 0) {
    passOver(
      `--initramfs: ${image.describe("/boot")} has no initramfs; if that is on another partition, prune it by itself as IMAGE`,
    );
  }
  const notes: string[] = [];
  const sizeOf = (path: string): number => image.stat(path)?.size ?? 0;
  // A boot partition has copies, and packing is slow, so each archive is pruned once.
  const done = new Map<string, Pruned | undefined>();
  for (const path of [...files, ...unsigned].filter((each) => !isOfOtherKernel(each, decision))) {
    // GRUB refuses a file that no longer fits the signature beside it.
    if (image.stat(`${path}.sig`)) {
      passOver(
        `${image.describe(path)} is signed by ${baseName(path)}.sig, and stays as it is; remove that file, prune, and sign it again`,
      );
      continue;
    }
    const inner = await enterInitramfs(image, path, { write: true, warn });
    if (!inner) {
      passOver(
        `${image.describe(path)} is no cpio archive, and stays as it is; if it wraps one, make it again from the pruned one`,
      );
      continue;
    }
    const before = sizeOf(path);
    const sum = sha1(inner.bytes.whole(LIMITS.initramfsBytes));
    const first = done.get(sum);
    if (first) await inner.replace(first.archive);
    else if (!done.has(sum)) done.set(sum, await pruneArchive(image, path, await inner.open(), decision, warn));
    const pruned = done.get(sum);
    if (!pruned) continue;
    for (const { catalog } of pruned.outcomes) updateChecksum(image, catalog.version, sum, pruned.archive);
    const count = (side: "kept" | "removed"): number => pruned.outcomes.flatMap((outcome) => outcome[side]).length;
    const size = (modules: number, bytes: number): string => `${plural(modules, "module")}, ${megabytes(bytes)}`;
    notes.push(
      `pruned ${path}: ${size(count("kept") + count("removed"), before)} -> ${size(count("kept"), sizeOf(path))}`,
    );
  }
  return notes;
}

/** Unpacking it would gain nothing, and would take room that a device in mid-upgrade doesn't have. */
function isOfOtherKernel(path: string, { active, kernels }: Decision): boolean {
  const versions = active.folders.kernels.map(({ version }) => version);
  const named = versionInName(path, versions);
  return named !== undefined && !kernels.some(({ catalog }) => catalog.version === named);
}

interface Pruned {
  archive: Buffer;
  outcomes: KernelOutcome[];
}

/** Prunes the `initramfs` at `path` in `image`. Undefined if it has nothing to lose. */
async function pruneArchive(
  image: Image,
  path: string,
  initramfs: Image,
  decision: Decision,
  warn: Warn,
): Promise<Pruned | undefined> {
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
  if (initramfs.changes().removals.length === 0) return undefined;
  await initramfs.commit();
  return { archive: ((await enterInitramfs(image, path, { warn })) as Inner).bytes.whole(), outcomes };
}

function sha1(bytes: Buffer): string {
  return createHash("sha1").update(bytes).digest("hex");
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
function updateChecksum(image: Image, version: string, oldSum: string, after: Buffer): void {
  const path = `/var/lib/initramfs-tools/${version}`;
  const record = image.readText(path);
  if (record?.startsWith(oldSum)) image.write(path, record.replace(/^\w+/, sha1(after)));
}
