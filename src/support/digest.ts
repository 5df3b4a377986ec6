/** For code that every plan loads, which node:crypto at its top would slow. */
export function hexDigest(algorithm: "md5" | "sha256", ...parts: (Buffer | string)[]): string {
  const hash = process.getBuiltinModule("node:crypto").createHash(algorithm);
  for (const part of parts) hash.update(part);
  return hash.digest("hex");
}
