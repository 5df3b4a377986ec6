import { closeSync, fstatSync, realpathSync, statSync } from "node:fs";
import { UsageError } from "../support/errors.ts";
import { openLocked } from "../support/lock.ts";
import { scratchRemoved } from "../support/scratch.ts";
import { step } from "../support/trace.ts";
import type { Warn } from "../support/warnings.ts";
import { refuseContainerImage } from "./formats/common/containers.ts";
import { DIRECTORY, directoryImage } from "./formats/directory/storage.ts";
import { Image } from "./tree/image.ts";
import type { Traits } from "./tree/storage.ts";

export interface OpenOptions {
  /** Whether the caller will commit. A file image then needs `output`. */
  write?: boolean;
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
  const isChanged = options.write && source !== "-" && (isDirectory || isSameFile(source, options.output));
  const fd = source === "-" ? 0 : await openLocked(source, "r", isChanged ? "exclusive" : "shared");
  const useRoot = (image: Image): Promise<T> => {
    refuseContainerImage(image);
    return use(image);
  };
  try {
    if (isDirectory) return await useRoot(directoryImage(source, options.warn));
    return await withFileImage(source, fd, options, useRoot);
  } finally {
    if (source !== "-") closeSync(fd);
    await scratchRemoved();
  }
}

/** By path, not by inode: another run may be replacing the file just now. */
function isSameFile(source: string, output: string | undefined): boolean {
  const isFile = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;
  return output !== undefined && isFile(source) && isFile(output) && realpathSync(output) === realpathSync(source);
}

function checkOptions(source: string, isDirectory: boolean, { write, output }: OpenOptions): void {
  if (isDirectory && output !== undefined) {
    throw new UsageError(`${source} is a folder, which is changed in place`, "drop -o, and copy it first to keep it");
  }
  if (!isDirectory && write && !output && source !== "-") {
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

async function withFileImage<T>(
  source: string,
  fd: number,
  options: OpenOptions,
  use: (image: Image) => Promise<T>,
): Promise<T> {
  const [{ Input }, { Output }, { checkOutputName, formatOf, formatsNamedBy }] = await Promise.all([
    import("./bytes/bytes.ts"),
    import("./bytes/output.ts"),
    import("./formats/list.ts"),
  ]);
  const input = await step(`opening ${source}`, () =>
    Input.open(source === "-" ? "standard input" : source, source, fd),
  );
  try {
    const format = formatOf(input);
    checkFormatOptions(input.name, format, options);
    const name = options.output ?? "-";
    const plain = options.write ? new Output(name, input, fstatSync(fd), formatsNamedBy(name).length > 0) : undefined;
    const output =
      plain && options.bmap !== undefined
        ? (await import("./mapped-output.ts")).withBlockMap(plain, options.bmap)
        : plain;
    const isFile = source !== "-" && fstatSync(fd).isFile();
    const isReplaced = isFile && isSameFile(source, options.output);
    if (!isReplaced) checkOutputName(name, format, options.warn);
    // The writer of a pipe may have died, and nothing is left to compare with once the input is replaced.
    const acceptsCut = isFile && !isReplaced;
    const storage = await step(`reading ${input.name} as ${format.name}`, () =>
      format.open(input, { ...options, output, acceptsCut }),
    );
    try {
      return await use(new Image(storage, input.name, format, input.path));
    } finally {
      storage.close?.();
    }
  } finally {
    input.close();
  }
}
