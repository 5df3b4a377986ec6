import { withWorkspace } from "../../image/bytes/workspace.ts";
import { PACKINGS, unpackFirst } from "../../image/formats/cpio/packing.ts";
import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import type { Warn } from "../../support/warnings.ts";
import { remember } from "../core/cache.ts";
import { namedFiles } from "./named-files.ts";

/** What a kernel's file says of itself. */
export interface KernelImage {
  /** As `uname -r` prints it. */
  release: string;
  /** As /proc/version has it. */
  banner: string;
  /** Its own build ID is among these, beside those of the programs that it carries. */
  buildIds: string[];
  /** The source files that its strings name. */
  files: string[];
}

const BANNER = "Linux version ";
/** The start of a stream is a few bytes, which also occur by chance in the code that unpacks it. */
const MOST_TRIES = 6;

/** Undefined for a file that is no kernel, or is packed in a way that can't be undone. */
export async function readKernelImage(stored: Buffer, warn: Warn): Promise<KernelImage | undefined> {
  const read = async (): Promise<KernelImage | null> => describe(stored) ?? (await describePacked(stored));
  return (await remember("kernel", [stored], read, warn)) ?? undefined;
}

/** Since Linux 6.1 there is a first banner too, which lacks the number of the build. */
export function bannerIn(bytes: Buffer): Pick<KernelImage, "release" | "banner"> | undefined {
  const banners = placesOf(bytes, BANNER).flatMap((at) => {
    const [banner, release] = /^Linux version (\d[!-~]*)[ -~]*/.exec(bytes.toString("latin1", at, at + 1024)) ?? [];
    return banner && release ? { release, banner } : [];
  });
  return banners.find(({ banner }) => / #\d/.test(banner)) ?? banners[0];
}

function describe(bytes: Buffer): KernelImage | undefined {
  const said = bannerIn(bytes);
  return (
    said && {
      ...said,
      buildIds: buildIdsIn(bytes),
      files: [...namedFiles(bytes).keys()].filter((path) => path.includes("/")),
    }
  );
}

/** Each architecture wraps the stream in its own way, but all use the packings of an initramfs. */
async function describePacked(stored: Buffer): Promise<KernelImage | null> {
  const streams = PACKINGS.flatMap((packing) =>
    placesOf(stored, packing.name === "gzip" ? Buffer.of(...packing.magic, 8) : packing.magic)
      .slice(0, MOST_TRIES)
      .map((at) => ({ packing, at })),
  );
  // A long magic is seldom there by chance.
  for (const { packing, at } of streams.sort((a, b) => b.packing.magic.length - a.packing.magic.length)) {
    const found = await withWorkspace(async (workspace) => {
      const { data } = await unpackFirst(packing, stored.subarray(at), LIMITS.moduleBytes, "a kernel", workspace);
      return describe(data.whole());
    }).catch((error: unknown) => {
      if (!(error instanceof Refusal && (error.code === "damaged-image" || error.code === "limit"))) throw error;
    });
    if (found) return found;
  }
  return null;
}

/** Most kernels are no ELF files once they are installed, but their notes are still in them. */
export function buildIdsIn(bytes: Buffer): string[] {
  return placesOf(bytes, "GNU\0").flatMap((at) =>
    (["readUInt32LE", "readUInt32BE"] as const).flatMap((read) => {
      if (at < 12 || bytes[read](at - 12) !== 4 || bytes[read](at - 4) !== 3) return [];
      return bytes.toString("hex", at + 4, at + 4 + Math.min(bytes[read](at - 8), 64));
    }),
  );
}

function placesOf(bytes: Buffer, needle: Buffer | string): number[] {
  const places: number[] = [];
  for (let at = bytes.indexOf(needle); at >= 0; at = bytes.indexOf(needle, at + 1)) places.push(at);
  return places;
}
