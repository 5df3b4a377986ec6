import type { Tool } from "../../support/tools.ts";
import type { Warn } from "../../support/warnings.ts";
import type { Bytes } from "../bytes/bytes.ts";
import type { Forecast } from "../bytes/head-start.ts";
import type { Output, Produce } from "../bytes/output.ts";
import type { Range } from "../bytes/ranges.ts";
import type { Workspace } from "../bytes/workspace.ts";

export interface Entry {
  type: "file" | "folder" | "link" | "other";
  size: number;
  /** Permission bits only. */
  mode: number;
  uid: number;
  gid: number;
  /** Where a symbolic link points. */
  target?: string;
  /** Set for a file that has several names, where the format tells. Those of one file have the same `id`. */
  inode?: { id: unknown; names: number };
}

/** A new or replaced file, folder or link. `data` is empty unless it is a file. */
export interface Write {
  path: string;
  entry: Entry;
  data: Buffer;
  /** The content, in place of `data`, where it is too large to hold. Only a folder and a tar take this. */
  large?: Bytes;
  /** Its modification time in seconds, where that must not be the time of the changes. */
  time?: number;
}

export interface Removal {
  path: string;
  type: Entry["type"];
  /** A format that is changed in place starts no removal before those of the earlier turns are done. */
  turn: number;
}

export interface Changes {
  /** In the order that is safe to stop in; a folder comes before what it holds. All come before the removals. */
  writes: Write[];
  /** A folder comes after what it held. */
  removals: Removal[];
  /** The modification time of what is written, in seconds. */
  time: number;
  /** Gives more sentences for the notes. It runs before the output appears, so a warning of its own can stop that. */
  onShrunk?(shrunk: Shrunk): Promise<string[]>;
}

export const isEmpty = ({ writes, removals }: Changes): boolean => writes.length + removals.length === 0;

/** A filesystem as `--shrink` leaves it. */
export interface Shrunk {
  /** For messages. */
  name: string;
  /** With the blocks that are reserved for root. */
  freeBytes: number;
  freeInodes: number;
  /** Absent for a filesystem that is a file of its own. */
  partition?: ShrunkPartition;
}

export interface ShrunkPartition {
  number: number;
  /** Where the device mounts it, if that is known. */
  point?: string;
  isLogical: boolean;
  /** On a GPT: its type, how many partitions before it have that too, and its attribute bits. */
  gpt?: { type: string; earlier: number; attributes: bigint };
}

/** A filesystem or disk image as an emulator takes it. */
export interface RawFile {
  /** The root's number on a partitioned disk. */
  partition?: number;
  /** Its type, as mount takes it. */
  filesystem: string;
  verity?: Verity;
  /** It is packed anew for any change, and its partition has no room for more. */
  isFull?: boolean;
  /** For the root of a live ISO: the types of the medium, and of any further filesystem on the way. */
  live?: readonly string[];
}

/** The hash tree that protects a filesystem. */
export interface Verity {
  /** How it shows, for messages. */
  sign: string;
  /** Its algorithm, where a superblock names that. */
  hash?: string;
}

/** A feature of a filesystem that asks something of the kernel, by the name that its mkfs gives it. */
export interface Feature {
  name: string;
  /** Set when it is that of another partition than the root. */
  partition?: number;
  /** Set when `name` is what the partition holds, as blkid calls it, and systemd would use it by its type alone. */
  isDiscovered?: boolean;
}

/** A partition besides the root that shows in the image. */
export interface Mounted extends RawFile {
  point: string;
  partition: number;
  /** What puts it there. "boot loader" means that the system itself doesn't mount it at this point. */
  by: "fstab" | "mount unit" | "command line" | "partition type" | "boot loader";
  /** It is the boot partition of the other root of an A/B disk. */
  servesAnotherRoot?: boolean;
}

/** What a unified kernel image has around its files. */
export interface Bundled {
  kernel: Bytes;
  /** The kernel's, if it says. */
  version?: string;
  /** One for each profile that starts with these files. */
  commandLines: string[];
  /** The files as the kernel takes them. */
  initramfs: Bytes;
}

/** Where a file lies: its bytes are those of the ranges in turn, which may go on past its end. */
export interface Extents {
  source: Bytes;
  ranges: readonly Range[];
}

/**
 * One image format. Every path is absolute, clean and passes through no link: `Image` resolves links and
 * gathers the changes, so an adapter does neither.
 */
export interface Storage {
  readonly raw?: RawFile;
  features?: readonly Feature[];
  readonly mounts?: readonly Mounted[];
  readonly bundled?: Bundled;
  /** What new files get in place of the clock's time, where the format has a time of its own. */
  readonly time?: number;
  /** The folder of an archive that is the image's root, if that is not its top. */
  readonly topFolder?: string;
  /** The flags that chose it among the images of a container's file. */
  readonly flags?: readonly string[];
  /** A sentence for each thing that `commit` did besides the changes. */
  readonly notes?: readonly string[];
  /** Only modules that are shown as a root have this. It tells where a path lies, if anywhere. */
  storedPath?(path: string): string | undefined;
  entry(path: string): Entry | undefined;
  /** The path as `children` spells it, where names match in either case. It need not exist. */
  spelled?(path: string): string;
  /** The names in a folder, in any order. */
  children(path: string): string[];
  /** The same with their entries, where the storage has those at hand. */
  entriesIn?(path: string): ReadonlyMap<string, Entry> | undefined;
  /** The names of the folders in a folder, where that is quicker than an `entry` of each name. */
  subfolders?(path: string): ReadonlySet<string> | undefined;
  /** A hint that all below a folder will be asked for, but for what lies in folders of the `skipped` names. */
  preload?(path: string, skipped: readonly string[]): Promise<void>;
  /** The bytes of a file. `room` may be filled in place of a new buffer, and is as long as the part that is wanted. */
  content(path: string, room?: Buffer): Buffer;
  /** For reading a large file in parts. Undefined for one that has holes, or that is stored in another form. */
  extents?(path: string): Extents | undefined;
  /** The file of the host that has these bytes, where there is one. */
  hostFile?(path: string): string | undefined;
  /** For a file that only a tool can take out, and that is of no use but to be entered. */
  unpack?(path: string, name: string): Promise<Unwrapped>;
  /** For a format whose `asTar` is "flattened". */
  flatten?: Produce;
  /** For a format whose `commit` gives its output `pieces`, so that the copy can begin before the plan ends. */
  forecast?(): Forecast;
  /** A file format writes its output even when there are no changes. A mere view has no commit. */
  commit?(changes: Changes, output?: Output): Promise<void>;
}

/** Which root is meant, in a file that has several. */
export interface Part {
  partition?: string;
  /** These two are for a container image. */
  tag?: string;
  platform?: string;
}

export const partOf = ({ partition, tag, platform }: Part): Part => ({ partition, tag, platform });

export interface FormatOptions {
  /** Whether it will be committed, so that what can't be changed is refused before any work is done. */
  write?: boolean;
  /** Whether it lies in another image. */
  isInner?: boolean;
  partition?: string;
  shrink?: string;
  /** Whether an archive that lacks only its end mark is read, with a warning. */
  acceptsCut?: boolean;
  /** It lasts as long as the storage is used. */
  workspace: Workspace;
  warn: Warn;
}

/** What a format is and can do. Code outside its folder decides by these, and never by the name. */
export interface Traits {
  /** For messages. */
  name: string;
  /** The endings of a file name that stand for it, uncompressed. */
  endings?: readonly string[];
  /** It is a folder of the host, and is changed where it lies. Any other format is written to an output. */
  isInPlace?: boolean;
  /** It takes `--shrink`. */
  canShrink?: boolean;
  /** It is written to a device as it is, so it takes `--bmap`. */
  isRaw?: boolean;
  /** It takes `--partition`. */
  hasPartitions?: boolean;
  /** The kernel unpacks it into memory and runs its /init. It has only some of the kernel's modules. */
  isInitramfs?: boolean;
  /** How `boot` gets its files as a tar: it is one, its storage writes one, or this tool prints one of its path. */
  asTar?: "itself" | "flattened" | Tool;
}

export interface Format extends Traits {
  recognises(input: Bytes): boolean;
  open(input: Bytes, options: FormatOptions): Promise<Storage>;
}

/** What lay in a wrapper, and the way back. */
export interface Unwrapped {
  bytes: Bytes;
  /** Set by a wrapper that users think of as the file's format. These stand in for those of what it holds. */
  traits?: Pick<Traits, "name" | "endings" | "isRaw">;
  /** An output for new content, which reaches `output` wrapped as the old was. It refuses if that can't be done. */
  wrap(output: Output): Output;
}

/** Bytes that had no wrapper. */
export const bare = (bytes: Bytes): Unwrapped => ({ bytes, wrap: (output) => output });

/** A layer around one image that has no files of its own, such as a compression. */
export interface Wrapper {
  /** It is taken off only inside another image. */
  isInner?: boolean;
  /** Undefined if the bytes are not in this wrapper. */
  unwrap(bytes: Bytes, workspace: Workspace): Promise<Unwrapped | undefined>;
}

const TYPES: Record<number, Entry["type"]> = { 4: "folder", 8: "file", 10: "link" };
const TYPE_BITS = { folder: 0o040000, file: 0o100000, link: 0o120000, other: 0 } as const;

/** The type that a mode, as stat(2) gives it, stands for. */
export function entryType(mode: number): Entry["type"] {
  return TYPES[(mode >> 12) & 0xf] ?? "other";
}

export function fullMode({ type, mode }: Entry): number {
  return TYPE_BITS[type] | mode;
}
