import { closeSync, fstatSync, realpathSync, statSync } from "node:fs";
import { UsageError } from "../support/errors.ts";
import { openLocked } from "../support/lock.ts";
import { scratchRemoved } from "../support/scratch.ts";
import { step } from "../support/trace.ts";
import type { Warn } from "../support/warnings.ts";
import { HostFile, unsupported } from "./bytes/bytes.ts";
import type { Output } from "./bytes/output.ts";
import { Workspace } from "./bytes/workspace.ts";
import { DIRECTORY, directoryImage } from "./formats/directory/storage.ts";
import { Image } from "./tree/image.ts";
import { bare, type Traits } from "./tree/storage.ts";

export interface OpenOptions {
  /** Whether the caller will commit. A file image then needs `output`. */
  write?: boolean;
  /** With `write`: the commit warns and refuses as ever, but changes nothing, and needs no `output`. */
  isDryRun?: boolean;
  output?: string;
  partition?: string;
  shrink?: string;
  /** Where the output's block map goes. */
  bmap?: string;
  warn: Warn;
}

/** Opens an image of any format for `use`, locked against other kmodtrim commands until that ends. */
export async function withImage<T>(
  source: string,
  options: OpenOptions,
  use: (image: Image) => Promise<T>,
): Promise<T> {
  if (source === "") throw new UsageError("the image's path is empty", "name a folder or a file");
  const isDirectory = source !== "-" && statSync(source).isDirectory();
  checkOptions(source, isDirectory, options);
  if (isDirectory) checkFormatOptions(source, DIRECTORY, options);
  const isChanged =
    options.write && !options.isDryRun && source !== "-" && (isDirectory || isSameFile(source, options.output));
  const fd = source === "-" ? 0 : await openLocked(source, "r", isChanged ? "exclusive" : "shared");
  const workspace = new Workspace();
  try {
    const image = isDirectory
      ? directoryImage(source, options.warn, workspace, options.isDryRun)
      : await openFile(source, fd, options, workspace);
    refuseContainerImage(image);
    return await use(image);
  } catch (error) {
    throw workspace.explain(error);
  } finally {
    await workspace.stop?.();
    workspace.close();
    if (source !== "-") closeSync(fd);
    await scratchRemoved();
  }
}

/** Refuses a container image, as a folder or an archive: its files lie in layers, which are archives of their own. */
function refuseContainerImage(image: Image): void {
  const names = image.list("/");
  if (names.includes("usr") || names.includes("lib")) return;
  const top = names.length === 1 ? `/${names[0]}` : "";
  const has = (name: string): boolean => image.lstat(`${top}/${name}`) !== undefined;
  const isLayer = (name: string): boolean => name === "blobs" || name.endsWith(".tar") || has(`${name}/layer.tar`);
  // Docker 25 and later save an OCI layout with their own manifest beside it.
  if (has("manifest.json") && image.list(top).some(isLayer)) {
    throw unsupported(
      `${image.name} is a container image from docker save, whose layers kmodtrim can't read or rewrite`,
      "flatten it with docker create and docker export, prune that tar, and bring it back with docker import",
    );
  }
  if (has("oci-layout")) {
    throw unsupported(
      `${image.name} is an OCI image layout, whose layers kmodtrim can't read or rewrite`,
      "unpack it with umoci unpack, prune the rootfs folder, and pack that as a new image",
    );
  }
}

/** By path, not by inode: another run may be replacing the file just now. */
function isSameFile(source: string, output: string | undefined): boolean {
  const isFile = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  return output !== undefined && isFile(source) && isFile(output) && realpathSync(output) === realpathSync(source);
}

function checkOptions(source: string, isDirectory: boolean, { write, isDryRun, output }: OpenOptions): void {
  if (isDirectory && output !== undefined) {
    throw new UsageError(`${source} is a folder, which is changed in place`, "drop -o, and copy it first to keep it");
  }
  if (!isDirectory && write && !isDryRun && !output && source !== "-") {
    throw new UsageError(`${source} is a file`, `say where the result goes with -o OUT, which may be ${source} itself`);
  }
  if (source === "-" && fstatSync(0).isCharacterDevice() && process.stdin.isTTY)
    throw new UsageError("- reads the image from standard input", "pipe one in");
}

function checkFormatOptions(name: string, format: Traits, { partition, shrink, bmap }: OpenOptions): void {
  if (partition !== undefined && !format.hasPartitions) {
    throw new UsageError(`${name} is no partitioned disk (its format is ${format.name})`, "leave out --partition");
  }
  if (shrink !== undefined && !format.canShrink) {
    const cause = `${name} has the format ${format.name}`;
    throw new UsageError(`--shrink cuts down an ext filesystem or a disk, and ${cause}`, "leave it out");
  }
  if (bmap !== undefined && !format.isRaw) {
    throw new UsageError(
      `--bmap maps a filesystem or a disk, and ${name} has the format ${format.name}`,
      "leave it out",
    );
  }
}

async function openFile(source: string, fd: number, options: OpenOptions, workspace: Workspace): Promise<Image> {
  const [{ hostOutput, Rehearsal, scratchOutput }, { unwrapAll }, { checkOutputName, formatOf, namesFormat }] =
    await Promise.all([import("./bytes/output.ts"), import("./wrappers/list.ts"), import("./formats/list.ts")]);
  const name = source === "-" ? "standard input" : source;
  const isFile = source !== "-" && fstatSync(fd).isFile();
  const { bytes, wrap, traits } = await step(`opening ${source}`, async () => {
    const start = isFile
      ? bare(workspace.open(name, source))
      : await (await import("./wrappers/pipe.ts")).readPipe(name, fd, workspace);
    return unwrapAll(start, { workspace });
  });
  const format = formatOf(bytes);
  const outward = { ...format, ...traits };
  checkFormatOptions(name, outward, options);
  const target = options.output ?? "-";
  const outputOf = async (): Promise<Output> => {
    const place =
      options.isDryRun && options.output === undefined
        ? scratchOutput(name, () => {})
        : hostOutput(target, fstatSync(fd), namesFormat(target, outward));
    const plain = wrap(place);
    const mapped =
      options.bmap === undefined ? plain : (await import("./block-map.ts")).withBlockMap(plain, options.bmap);
    return options.isDryRun ? new Rehearsal(plain) : mapped;
  };
  let output = options.write ? await outputOf() : undefined;
  const isReplaced = isFile && isSameFile(source, options.output);
  if (!isReplaced) checkOutputName(target, outward, options.warn);
  // The writer of a pipe may have died, and nothing is left to compare with once the input is replaced.
  const acceptsCut = isFile && !isReplaced;
  const storage = await step(`reading ${name} as ${format.name}`, () =>
    format.open(bytes, { ...options, acceptsCut, workspace }),
  );
  // A squashfs is a tar only in scratch, and a tool has moved the descriptor of what was unpacked.
  const isCopied = !options.isDryRun && !format.isRaw && bytes instanceof HostFile && !bytes.isScratch;
  if (output && isCopied && storage.forecast) {
    const begun = (await import("./bytes/head-start.ts")).HeadStart.of(output, bytes, storage.forecast());
    workspace.stop = begun?.abandon.bind(begun);
    output = begun ?? output;
  }
  return new Image(storage, name, format, { file: bytes.path, output, workspace });
}
