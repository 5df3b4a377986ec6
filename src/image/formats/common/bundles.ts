import type { Bytes } from "../../bytes/bytes.ts";
import type { Foreign } from "./foreign.ts";

/** The start of a CMS message in DER that is signed, or encrypted for its recipients. */
const CMS = /^30(8[0-4])(..){0,4}06092a864886f70d01070[23]/;
const LENGTH_BYTES = 8;

/** Each of RAUC's formats ends in a CMS message and its length. What comes before may be encrypted. */
function isRauc(input: Bytes): boolean {
  const end = input.size - LENGTH_BYTES;
  const length = end > 0 ? Number(input.read(end, LENGTH_BYTES).readBigUInt64BE()) : 0;
  return length > 0 && length < end && CMS.test(input.read(end - length, 24).toString("hex"));
}

const before = (step: string): string =>
  `prune the root filesystem before ${step}, as the bundle has its hash and may be signed`;

/** Updates. Each is a squashfs, a tar or a cpio archive on the outside, and would be taken for a root with no kernel. */
export const BUNDLES: readonly Foreign[] = [
  { what: "a RAUC bundle", matches: isRauc, wayRound: before("rauc bundle packs it") },
  {
    what: "a Mender artifact",
    matches: (input) => input.has(0, "version\0") && /"format"\s*:\s*"mender"/.test(input.read(512, 512).toString()),
    wayRound: before("mender-artifact write packs it"),
  },
  {
    what: "an SWUpdate bundle",
    matches: (input) => input.has(0, "07070") && /^(\.\/)?sw-description\0/.test(input.read(110, 17).toString()),
    wayRound: before("sw-description is written and the .swu is packed"),
  },
];
