import type { Modinfo } from "./modinfo.ts";

const MARK = Buffer.from("~Module signature appended~\n");
/** struct module_signature, which for PKCS#7 holds only that type and the length. */
const TRAILER = { bytes: 12, typeAt: 2, lengthAt: 8 };
const PKCS7 = 2;

/** A module file as its ELF and its appended signature, if it has one. */
export function splitSignature(module: Buffer): { body: Buffer; signature?: Buffer; isPkcs7?: boolean } {
  const end = module.length - MARK.length - TRAILER.bytes;
  if (end < 0 || !module.subarray(-MARK.length).equals(MARK)) return { body: module };
  const start = end - module.readUInt32BE(end + TRAILER.lengthAt);
  if (start < 0) return { body: module };
  const isPkcs7 = module[end + TRAILER.typeAt] === PKCS7;
  return { body: module.subarray(0, start), signature: module.subarray(start, end), isPkcs7 };
}

export function appendSignature(body: Buffer, pkcs7: Buffer): Buffer {
  const trailer = Buffer.alloc(TRAILER.bytes);
  trailer[TRAILER.typeAt] = PKCS7;
  trailer.writeUInt32BE(pkcs7.length, TRAILER.lengthAt);
  return Buffer.concat([body, pkcs7, trailer, MARK]);
}

const TAG = { octets: 0x04, sequence: 0x30 };
const COMMON_NAME = "550403";
/** By the bytes of the object identifier. */
const HASHES: Record<string, string> = {
  "2b0e03021a": "sha1",
  "608648016503040201": "sha256",
  "608648016503040202": "sha384",
  "608648016503040203": "sha512",
  "608648016503040204": "sha224",
  "608648016503040208": "sha3-256",
  "608648016503040209": "sha3-384",
  "60864801650304020a": "sha3-512",
  "2a811ccf55018311": "sm3",
};

interface Element {
  tag: number;
  body: Buffer;
}

/** The fields that modinfo makes of an appended PKCS#7 signature. It is described, not verified. */
export function signatureFields(module: Buffer): Modinfo {
  const { signature: body, isPkcs7 } = splitSignature(module);
  if (!body || !isPkcs7) return [];

  const [contentInfo] = inside({ tag: 0, body });
  const [signedData] = inside(inside(contentInfo)[1]);
  const [, signer, digest, ...rest] = inside(inside(inside(signedData).at(-1))[0]);
  const signature = rest.find(({ tag }) => tag === TAG.octets);
  if (!signer || !signature) return [];
  // The signer is an issuer and a serial number, or else only a key's identifier.
  const [issuer, key] = signer.tag === TAG.sequence ? inside(signer) : [undefined, signer];
  const attributes = inside(issuer).map((set) => inside(inside(set)[0]));
  const [, name] = attributes.find(([type]) => type?.body.toString("hex") === COMMON_NAME) ?? attributes.at(-1) ?? [];
  return [
    ["sig_id", "PKCS#7"],
    ["signer", name?.body.toString() ?? ""],
    ["sig_key", hexLines(key?.body.subarray(key.body[0] === 0 ? 1 : 0))],
    ["sig_hashalgo", HASHES[inside(digest)[0]?.body.toString("hex") ?? ""] ?? "unknown"],
    ["signature", hexLines(signature.body)],
  ];
}

/** The DER elements within one, as far as they are whole. No level of a signature has many. */
function inside(parent: Element | undefined): Element[] {
  const elements: Element[] = [];
  for (let rest = parent?.body; rest && rest.length >= 2 && elements.length < 64; ) {
    const [tag = 0, first = 0] = rest;
    const extra = first < 0x80 ? 0 : first - 0x80;
    if (first === 0x80 || extra > 4 || 2 + extra > rest.length) break;
    const end = 2 + extra + (extra > 0 ? rest.readUIntBE(2, extra) : first);
    if (end > rest.length) break;
    elements.push({ tag, body: rest.subarray(2 + extra, end) });
    rest = rest.subarray(end);
  }
  return elements;
}

function hexLines(bytes: Buffer | undefined): string {
  const hex = bytes?.subarray(0, 65536).toString("hex").toUpperCase() ?? "";
  return hex.replace(/..(?!$)/g, "$&:").replace(/.{60}(?!$)/g, "$&\n\t\t");
}
