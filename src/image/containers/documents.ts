import * as z from "zod/mini";

// Every object is loose: what kmodtrim doesn't know goes back into the image as it came.

const Digest = z.string().check(z.regex(/^(sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128})$/));
const Texts = z.nullish(z.record(z.string(), z.string()));
const text = z.nullish(z.string());

const Descriptor = z.looseObject({ mediaType: text, digest: Digest, size: z.number(), annotations: Texts });
const descriptors = z.nullish(z.array(Descriptor));
export type Descriptor = z.infer<typeof Descriptor>;

/** An index has `manifests`. The manifest of an image, a signature or another artifact has the rest. */
export const Manifest = z.looseObject({
  manifests: descriptors,
  config: z.nullish(Descriptor),
  layers: descriptors,
  blobs: descriptors,
  subject: z.nullish(Descriptor),
  annotations: Texts,
});
export type Manifest = z.infer<typeof Manifest>;

export const Config = z.looseObject({
  created: text,
  os: text,
  architecture: text,
  variant: text,
  config: z.nullish(z.looseObject({ Labels: Texts })),
  rootfs: z.looseObject({ diff_ids: z.nullish(z.array(Digest)) }),
  history: z.nullish(z.array(z.unknown())),
});
export type Config = z.infer<typeof Config>;

/** One image in the manifest.json of `docker save`. */
export const Saved = z.looseObject({
  Config: z.string(),
  RepoTags: z.nullish(z.array(z.string())),
  Layers: z.nullish(z.array(z.string())),
  LayerSources: z.nullish(z.record(z.string(), Descriptor)),
  Parent: text,
});
export type Saved = z.infer<typeof Saved>;
export const SavedList = z.array(Saved);

/** The top layer of each tag of each repository. Only Docker before 1.10 reads this, and the next. */
export const Repositories = z.record(z.string(), z.record(z.string(), z.string()));
export const LayerRecord = z.looseObject({ parent: text });

export const hexOf = (digest: string): string => digest.slice(digest.indexOf(":") + 1);

export const blobPath = ({ digest }: Pick<Descriptor, "digest">): string => `blobs/${digest.replace(":", "/")}`;
