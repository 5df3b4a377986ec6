import type { Algorithm } from "../../support/digest.ts";
import { lazy } from "../../support/remembered.ts";
import { type Digest, unusable } from "../core/records.ts";
import { type Header, TAG } from "./header.ts";

/** By OpenPGP's numbers. */
const ALGORITHMS: Record<number, Algorithm> = {
  1: "md5",
  2: "sha1",
  8: "sha256",
  9: "sha384",
  10: "sha512",
  11: "sha224",
};

/** A header's paths. Its other tags about files have an item for each, in the same order. */
export function pathsOf(header: Header): string[] {
  const [folders, indexes] = [header.strings(TAG.folderNames), header.numbers(TAG.folderIndexes)];
  return header.strings(TAG.baseNames).map((name, index) => {
    const folder = folders[indexes[index] ?? -1];
    if (folder === undefined) throw unusable("a package's header is damaged (a file has no folder)");
    return folder + name;
  });
}

/** A package with a file of 4 GiB has the wider tag alone. */
export function sizeTag(header: Header): number {
  return header.numbers(TAG.longSizes).length > 0 ? TAG.longSizes : TAG.sizes;
}

/** Gives the digest of a header's file by its index. Only a regular file has one. */
export function digestsOf(header: Header): (index: number) => Digest | undefined {
  const algorithm = ALGORITHMS[header.numbers(TAG.digestAlgorithm)[0] ?? 1];
  const digests = lazy(() => header.strings(TAG.digests));
  return (index) => {
    const hex = digests()[index];
    return algorithm && hex ? { algorithm, hex } : undefined;
  };
}
