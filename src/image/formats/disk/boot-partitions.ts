import { Refusal } from "../../../support/errors.ts";
import { fnmatch } from "../../../support/fnmatch.ts";
import { LIMITS } from "../../../support/limits.ts";
import { meaningfulLines } from "../../../support/text.ts";
import type { Image } from "../../tree/image.ts";
import { isLookedUp } from "./devices.ts";
import type { Disk, Opened } from "./disk.ts";
import { hasRole } from "./roles.ts";

/** The names by which a boot loader's files, a kernel or a device tree are known. */
const BOOT_FILE =
  /^(cmdline.*\.txt|.*env\.txt|boot\.(scr|ini|cmd).*|(ext|sys)linux\.(conf|cfg)|vmlinu[xz].*|(z|u|bz|fit)?image(\.gz|-\d.*)?|kernel.*\.img|u?initr(d|amfs).*|.*\.(dtb|itb))$/i;
const BOOT_FOLDER = /^((ext|sys)linux|grub2?|efi|loader|dtbs?)$/i;
/** The Raspberry Pi's firmware reads only FAT. Elsewhere these names are too common to mean anything. */
const FIRMWARE_NAME = /^((config|autoboot|tryboot)\.txt|overlays)$/i;
const COMMAND_LINE_FILES = [
  ...[
    "cmdline",
    "cmdline*.txt",
    "*/cmdline*.txt",
    "*env.txt",
    "boot.cmd",
    "boot.scr",
    "boot.ini",
    "loader/entries/*.conf",
  ],
  ...["*linux/*linux.c*f*", "*linux.c*f*", "grub*/grub.cfg", "efi/*/grub.cfg"],
];

/** The parameters of one line of a boot loader's files. */
export type CommandLine = Map<string, string>;

export interface BootPartition extends Opened {
  lines: CommandLine[];
}

/** The partitions that a boot loader may read, whether or not the system mounts them. */
export async function bootPartitions(disk: Disk): Promise<BootPartition[]> {
  const found: BootPartition[] = [];
  // A filesystem that is read as a tar would have to be unpacked whole for a look.
  for (const partition of disk.partitions.filter(({ filesystem }) => filesystem && !filesystem.asTar)) {
    const opened = await disk.open(partition);
    if (opened instanceof Refusal) continue;
    try {
      if (isForBooting(opened)) found.push({ ...opened, lines: commandLines(opened.files, ["", "/boot"]) });
    } catch (error) {
      // Damage that matters shows again when the partition is read in its place.
      if (!(error instanceof Refusal)) throw error;
    }
  }
  return found;
}

function isForBooting({ partition, storage, files }: Opened): boolean {
  const isFat = storage.raw.filesystem === "vfat";
  if (!isFat && ["/usr", "/etc/fstab", "/lib"].some((path) => files.lstat(path))) return false;
  const isMarked = hasRole(partition, "esp") || hasRole(partition, "xbootldr");
  const isBootEntry = (folder: string, name: string): boolean => {
    if (isMarked) return name !== "lost+found";
    if (BOOT_FOLDER.test(name) || (isFat && FIRMWARE_NAME.test(name))) return true;
    // A data partition may well have a folder such as `image`, or the `initramfs-tools` of an overlay for /etc.
    return BOOT_FILE.test(name) && files.stat(`${folder}/${name}`)?.type !== "folder";
  };
  return ["", "/boot"].some((folder) => files.list(`${folder}/`).some((name) => isBootEntry(folder, name)));
}

/** The lines in these folders that say where a filesystem is. Only what puts the disk together is read here. */
export function commandLines(files: Image, folders: readonly string[]): CommandLine[] {
  const paths = folders.flatMap((folder) => COMMAND_LINE_FILES.flatMap((glob) => matching(files, folder, glob)));
  return paths
    .filter((path) => (files.stat(path)?.size ?? 0) <= LIMITS.configurationBytes)
    .flatMap((path) => meaningfulLines(files.readText(path)?.replaceAll("\0", "\n") ?? ""))
    .map(({ text }) => parametersOf(text))
    .filter((line) => line.size > 0);
}

function matching(files: Image, folder: string, glob: string): string[] {
  const below = (parents: string[], part: string): string[] =>
    parents.flatMap((parent) =>
      files
        .list(`${parent}/`)
        .filter((name) => fnmatch(part, name.toLowerCase()))
        .map((name) => `${parent}/${name}`),
    );
  return glob.split("/").reduce(below, [folder]);
}

function parametersOf(text: string): CommandLine {
  const found = text.matchAll(/(?<![\w.-])(root|rootdev|mount\.usr)=["']?((?:\w+="[^"]*"|[^\s"';]){1,1024})/g);
  // GRUB has a `root` of its own, such as hd0,gpt2.
  const pairs = Array.from(found, ([, name = "", value = ""]) => [name.replace("rootdev", "root"), value] as const);
  return new Map(pairs.filter(([, value]) => isLookedUp(value) || /^\/dev\/|\$/.test(value)));
}

export const rootsOn = (lines: readonly CommandLine[]): string[] => lines.flatMap((line) => line.get("root") ?? []);
