import { createHash, type Hash } from "node:crypto";
import type * as z from "zod/mini";
import type { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { checked, parseJson } from "../../support/schema.ts";
import { quoted } from "../../support/text.ts";
import { type Bytes, bufferBytes, notWhole } from "../bytes/bytes.ts";
import { copyPieces } from "../bytes/copying.ts";
import type { Image } from "../tree/image.ts";
import { blobPath, type Descriptor, hexOf } from "./documents.ts";

/** New bytes, with what a descriptor says of them. */
export interface Blob {
  bytes: Bytes;
  digest: string;
}

/** The folder or archive that holds container images, with the changes that wait for its commit. */
export class Store {
  constructor(
    readonly files: Image,
    /** The folder that has it all, or nothing. */
    private readonly top: string,
    readonly bytesOf: (path: string, name: string) => Bytes,
  ) {}

  /** The path in `files` of a path that a document names. */
  place(path: string): string {
    if (path.startsWith("/") || path.split("/").includes(".."))
      throw this.damaged(`it names ${quoted(path)}, which lies outside it and is never opened`);
    return `${this.top}/${path}`;
  }

  /** A link that leads nowhere counts, so that reading it says what is wrong. */
  has(path: string): boolean {
    const { links, end } = this.files.route(this.place(path));
    return end !== undefined || links.length > 0;
  }

  bytes(path: string): Bytes {
    return this.bytesOf(this.regularFile(path), this.files.describe(this.place(path)));
  }

  json<T>(path: string, schema: z.ZodMiniType<T>, expected?: Pick<Descriptor, "digest"> & { size?: number }): T {
    const file = this.regularFile(path);
    const content = this.files.read(file, LIMITS.configurationBytes) as Buffer;
    const name = this.files.describe(file);
    if (expected) verify(name, expected, hashFor(expected.digest).update(content), content.length);
    const source = { name, code: "damaged-image", hint: "make or fetch it again" } as const;
    const data = parseJson(content.toString(), source);
    checked(schema, data, source);
    // What zod gives back has its keys in another order.
    return data as T;
  }

  putJson(path: string, data: unknown): void {
    this.files.write(this.place(path), JSON.stringify(data));
  }

  /** Stores a document under its digest, and gives the descriptor that takes the place of `old`. */
  putDocument(old: Descriptor, data: unknown): Descriptor {
    const blob = jsonBlob(data);
    this.files.write(this.place(blobPath(blob)), blob.bytes.whole());
    return describing(old, blob);
  }

  damaged(cause: string): Refusal {
    return notWhole(`${this.files.name} is a damaged or incomplete container image: ${cause}`);
  }

  private regularFile(path: string): string {
    const { links, end } = this.files.route(this.place(path));
    if (end !== undefined && this.files.stat(end)?.type === "file") return end;
    const [link] = links;
    throw this.damaged(
      link === undefined
        ? `it lacks the file ${path}`
        : `the link ${link.slice(1)} leads to no ${path} inside it, and none is followed out of it`,
    );
  }
}

export function jsonBlob(data: unknown): Blob {
  const content = Buffer.from(JSON.stringify(data));
  return { bytes: bufferBytes("a new document", content), digest: sha256(content) };
}

export const sha256 = (content: Buffer | string): string =>
  `sha256:${createHash("sha256").update(content).digest("hex")}`;

/** These tell where the parts of a blob lie, or what it hashes to, for a pull that fetches only some of it. */
const OF_THE_BYTES = /zstd-chunked|stargz|^containerd\.io\/uncompressed$/;

/** A descriptor for other bytes. */
export function describing({ urls: _urls, data: _data, ...old }: Descriptor, { digest, bytes }: Blob): Descriptor {
  const kept = Object.entries(old.annotations ?? {}).filter(([key]) => !OF_THE_BYTES.test(key));
  return { ...old, digest, size: bytes.size, annotations: kept.length > 0 ? Object.fromEntries(kept) : undefined };
}

export const hashFor = (digest: string): Hash => createHash(digest.slice(0, digest.indexOf(":")));

export async function hashed(bytes: Bytes, hash: Hash): Promise<Hash> {
  await copyPieces(bytes, [[0, bytes.size]], async (chunk) => void hash.update(chunk));
  return hash;
}

export function verify(name: string, expected: { digest: string; size?: number }, hash: Hash, size?: number): void {
  if (expected.size !== undefined && size !== expected.size)
    throw notWhole(`${name} is damaged or truncated: it has ${size} bytes, and should have ${expected.size}`);
  if (hash.digest("hex") !== hexOf(expected.digest))
    throw notWhole(`${name} is damaged: it doesn't match the digest ${expected.digest}`);
}
