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
