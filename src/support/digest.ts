export type Algorithm = "md5" | "sha1" | "sha224" | "sha256" | "sha384" | "sha512";

/** For code that every plan loads, which node:crypto at its top would slow. */
export function hexDigest(algorithm: Algorithm, ...parts: (Buffer | string)[]): string {
  const hash = process.getBuiltinModule("node:crypto").createHash(algorithm);
  for (const part of parts) hash.update(part);
  return hash.digest("hex");
}
