import { closeSync, fstatSync, realpathSync, statSync } from "node:fs";
import { UsageError } from "../support/errors.ts";
import { openLocked } from "../support/lock.ts";
import { scratchRemoved } from "../support/scratch.ts";
import { step } from "../support/trace.ts";
import type { Warn } from "../support/warnings.ts";
import { HostFile } from "./bytes/bytes.ts";
import type { Output } from "./bytes/output.ts";
import { Workspace } from "./bytes/workspace.ts";
import { DIRECTORY, directoryImage } from "./formats/directory/storage.ts";
import { Image } from "./tree/image.ts";
import { bare, type Part, type Traits } from "./tree/storage.ts";

export interface OpenOptions extends Part {
  /** Whether the caller will commit. A file image then needs `output`. */
  write?: boolean;
  /** With `write`: the commit warns and refuses as ever, but changes nothing, and needs no `output`. */
  isDryRun?: boolean;
  output?: string;
  shrink?: string;
  /** Where the output's block map goes. */
  bmap?: string;
  /** It only lends files to another image, whose `tag` and `platform` count if it is a container image too. */
  isSource?: boolean;
  /** What messages call a file, where its path would tell the user nothing. */
  name?: string;
  warn: Warn;
}

const ROOT_FOLDERS = ["/lib", "/usr", "/etc"];

/** Opens an image of any format for `use`, locked against other kmodtrim commands until that ends. */
export async function withImage<T>(
  source: string,
  options: OpenOptions,
  use: (image: Image) => Promise<T>,
): Promise<T> {
  if (source === "") throw new UsageError("the image's path is empty", "name a folder or a file");
  const isDirectory = source !== "-" && statSync(source).isDirectory();
  checkOptions(source, isDirectory, options);
  const isInPlace = source !== "-" && (options.output === undefined || isSamePath(source, options.output));
  const isChanged = options.write && !options.isDryRun && isInPlace;
  const fd = source === "-" ? 0 : await openLocked(source, "r", isChanged ? "exclusive" : "shared");
  const workspace = new Workspace();
  try {
    const image = isDirectory
      ? await openFolder(source, isInPlace, options, workspace)
      : await openFile(source, fd, options, workspace);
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

/** What the files hold if they are no root themselves: a container image in its layers, or only modules. */
async function containedIn(files: Image, options: OpenOptions, folder?: string): Promise<Image | undefined> {
  const top = containerFolder(files);
  if (top !== undefined) {
    const [{ openContainer }, { bytesOf }] = await Promise.all([
      import("./containers/storage.ts"),
      import("./enter.ts"),
    ]);
    return openContainer(files, top, (path, name) => bytesOf(files, path, name), { ...options, folder });
  }
  const flag = (["tag", "platform"] as const).find((name) => options[name] !== undefined);
  if (flag && !options.isSource) throw new UsageError(`${files.name} is no container image`, `leave out --${flag}`);
  const mayBeRoot = files.format.isInitramfs || ROOT_FOLDERS.some((path) => files.lstat(path));
  return mayBeRoot ? undefined : (await import("./modules-only.ts")).modulesOnlyIn(files, options.warn);
}

/** Where an OCI layout or the files of `docker save` lie: at the top, or in the only folder there. */
function containerFolder(files: Image): string | undefined {
  if (!files.format.isInPlace && files.format.asTar !== "itself") return undefined;
  const names = files.list("/");
  if (names.includes("usr") || names.includes("lib")) return undefined;
  const has = (path: string): boolean => files.route(path).end !== undefined;
  const hasLayers = (top: string): boolean =>
    files.list(top).some((name) => /^blobs$|\.tar(\.\w+)?$/.test(name) || has(`${top}/${name}/layer.tar`));
  const tops = names.length === 1 ? ["", `/${names[0]}`] : [""];
  return tops.find((top) => has(`${top}/oci-layout`) || (has(`${top}/manifest.json`) && hasLayers(top)));
}

/** By path, not by inode: another run may be replacing the file just now. */
function isSamePath(source: string, output: string | undefined): boolean {
  const isStored = (path: string): boolean => {
    const stats = statSync(path, { throwIfNoEntry: false });
    return stats !== undefined && (stats.isFile() || stats.isDirectory());
  };
  return output !== undefined && isStored(source) && isStored(output) && realpathSync(output) === realpathSync(source);
}

function checkOptions(source: string, isDirectory: boolean, { write, isDryRun, output }: OpenOptions): void {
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

async function openFolder(
  source: string,
  isInPlace: boolean,
  options: OpenOptions,
  workspace: Workspace,
): Promise<Image> {
  checkFormatOptions(source, DIRECTORY, options);
  const files = directoryImage(source, options.warn, workspace, options.isDryRun);
  const contained = await containedIn(files, options, isInPlace ? undefined : options.output);
  if ((!contained || contained.isModulesOnly) && options.output !== undefined)
    throw new UsageError(`${source} is a folder, which is changed in place`, "drop -o, and copy it first to keep it");
  return contained ?? files;
}

async function openFile(source: string, fd: number, options: OpenOptions, workspace: Workspace): Promise<Image> {
  const [{ hostOutput, Rehearsal, scratchOutput }, { unwrapAll }, { checkOutputName, formatOf, namesFormat }] =
    await Promise.all([import("./bytes/output.ts"), import("./wrappers/list.ts"), import("./formats/list.ts")]);
  const name = options.name ?? (source === "-" ? "standard input" : source);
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
  const isReplaced = isFile && isSamePath(source, options.output);
  if (!isReplaced) checkOutputName(target, outward, options.warn);
  // The writer of a pipe may have died, and nothing is left to compare with once the input is replaced.
  const acceptsCut = isFile && !isReplaced;
  const storage = await step(`reading ${name} as ${format.name}`, () =>
    format.open(bytes, { ...options, acceptsCut, workspace }),
  );
  const files = new Image(storage, name, format, { file: bytes.path, output, workspace });
  const contained = await containedIn(files, options);
  if (contained) return contained;
  // A squashfs is a tar only in scratch, and a tool has moved the descriptor of what was unpacked.
  const isCopied = !options.isDryRun && !format.isRaw && bytes instanceof HostFile && !bytes.isScratch;
  if (output && isCopied && storage.forecast) {
    const begun = (await import("./bytes/head-start.ts")).HeadStart.of(output, bytes, storage.forecast());
    workspace.stop = begun?.abandon.bind(begun);
    output = begun ?? output;
  }
  return new Image(storage, name, format, { file: bytes.path, output, workspace });
}
