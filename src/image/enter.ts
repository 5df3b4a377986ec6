import { fsPath } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { isTracing, trace } from "../support/trace.ts";
import type { Warn } from "../support/warnings.ts";
import { type Bytes, bufferBytes } from "./bytes/bytes.ts";
import { type Output, scratchOutput } from "./bytes/output.ts";
import { type Entered, Image } from "./tree/image.ts";
import { bare, type Format, type FormatOptions } from "./tree/storage.ts";
import { unwrapAll } from "./wrappers/list.ts";

export interface Entering {
  /** What the file must be. Without this, its content tells, and what is in no format is refused. */
  format?: Format;
  /** Whether it will be changed. What can't be written back is then refused at once. */
  write?: boolean;
  /** For messages, if not its path in the outer image. */
  name?: string;
  warn: Warn;
}

/** An image in a file of another. It lasts as long as the outer one is open. */
export interface Inner {
  /** Without their wrappers. Nothing more is read or unpacked until it is asked for. */
  bytes: Bytes;
  /** Its commit notes the new file, wrapped as the old was, as a change of the outer image. */
  open(): Promise<Image>;
  /** The same for a result that is at hand. */
  replace(content: Buffer): Promise<void>;
}

/** Enters the image in a regular file, which may itself lie in an inner image. Undefined if it is not in `format`. */
export async function enter(outer: Image, path: string, entering: Entering): Promise<Inner | undefined> {
  const { name = outer.describe(path), write, warn } = entering;
  const { workspace } = outer;
  const options = { workspace, isInner: true, write, warn };
  const real = outer.realPath(path);
  const content: Entered =
    outer.entered.get(real) ??
    (await unwrapAll((await outer.unpack(real, name)) ?? bare(bytesOf(outer, real, name)), options, entering.format));
  const { bytes } = content;
  if (entering.format?.recognises(bytes) === false) return undefined;
  const format = entering.format ?? (await import("./formats/list.ts")).formatOf(bytes);
  outer.entered.set(real, content);

  const output = write ? content.wrap(scratchOutput(name, (result) => outer.write(real, result.whole()))) : undefined;
  return {
    bytes,
    open: async () => {
      content.storage ??= format.open(bytes, options);
      return new Image(await content.storage, name, format, { file: bytes.path, output, workspace, time: outer.time });
    },
    replace: async (result) => output?.stream((sink) => sink(result)),
  };
}

/** Opens bytes that lie in no image, and in no wrapper. */
export async function openBytes(bytes: Bytes, format: Format, options: FormatOptions, output?: Output): Promise<Image> {
  const origin = { file: bytes.path, output, workspace: options.workspace };
  return new Image(await format.open(bytes, options), bytes.name, format, origin);
}

/** A file is held whole only where its format can't say where it lies. */
export function bytesOf(image: Image, path: string, name: string, workspace = image.workspace): Bytes {
  if (isTracing()) trace(`read ${image.describe(path)}`);
  const file = image.hostFile(path);
  if (file !== undefined && fsPath(file) === file) return workspace.open(name, file);
  const extents = image.extents(path);
  if (extents) return extents.source.part(name, extents.ranges, image.stat(path)?.size ?? 0);
  return bufferBytes(name, image.read(path, LIMITS.initramfsBytes) as Buffer);
}
