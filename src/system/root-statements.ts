import type { Image } from "../image/image.ts";
import { hasProgram } from "../image/programs.ts";
import type { Kernel } from "../modules/kernels.ts";
import { meaningfulLines } from "../support/text.ts";
import {
  isServersFolder,
  isSwitchedOff,
  type Protocol,
  parseKernelParameters,
  protectionsOf,
  protocolOf,
  typeInRoot,
} from "../syntax/boot-loaders/kernel-parameters.ts";
import { isOpen } from "../syntax/boot-loaders/variables.ts";
import { FSTAB } from "../syntax/fstab.ts";
import type { BootLine } from "./boot/setup.ts";
import { textFiles } from "./files/find.ts";
import type { System } from "./system.ts";

/** Something that the image says, and the file that says it. */
export interface Said {
  value: string;
  from: string;
  /** Set where no file says it, but the image's own format. */
  isOwn?: boolean;
}

/** A filesystem, and where the image says that each layer is below it. */
export interface Volume {
  /** A list with commas. */
  type?: Said;
  verity?: string;
  encryption?: string;
}

/** What the image says of one root that it may boot from. */
export interface RootStatement extends Volume {
  /** As fstab or `root=` has it. */
  source?: Said;
  options: string;
  /** Where /usr is a volume of its own, which the initramfs mounts too. */
  usr?: Volume;
  /** Where it says that an overlay takes the writes. */
  overlay?: string;
  /** Where it says that the root is a composefs. */
  composefs?: string;
  /** Where it leaves the root to be found by its type, on the disk that the firmware started from. */
  discovered?: string;
  /** How it is reached over the network, and where the image says so. */
  remote?: { protocol: Protocol; from: string };
  /** Where it says that the root is a file on some medium, below an overlay. */
  live?: string;
}

/** GRUB's own `root` is a drive, such as `hd0,gpt2`. */
const KERNELS_ROOT =
  /^(\/dev\/|\$|(PART)?(UUID|LABEL)=|ZFS=|(block|live|virtiofs|virtfs|zfs):|ubi|mtd|gpt-auto|dissect|tmpfs$|fstab$)/;
/** A build that makes the boot loader's menu on a loop device may leave that device's name in it. */
const BUILD_HOSTS = /^\/dev\/(mapper\/)?loop/;
/** No protocol gives a disk such a name, so one that the line sets up is for something else. */
const LOCAL_DISK = /^\/dev\/(mmcblk|x?vd|mtd|ubi)/;
const ITSELF = "the image itself";
const NO_TYPE = /^(auto|none|defaults|rootfs|overlay|aufs)$/;
const INITRAMFS_SETTINGS = [
  ...["/etc/initramfs-tools", "/conf"].flatMap((folder) => [`${folder}/initramfs.conf`, `${folder}/conf.d/*`]),
  "/conf/param.conf",
];

/** By name, with `_` for `-`. As for the kernel, the last value counts. */
type Parameters = ReadonlyMap<string, Said>;

/**
 * Each root that the image, or an initramfs of it, may boot from: a boot loader's menu can have several. The command
 * line decides what is mounted, so fstab only fills in what that leaves out. `bootLines` are those that count.
 */
export function rootStatements(
  system: System,
  kernel: Kernel,
  initramfses: readonly System[],
  bootLines = system.bootLines(),
): RootStatement[] {
  const lines: (Said & Pick<BootLine, "isGiven" | "profile">)[] = [system, ...initramfses].flatMap((each) =>
    [...(each === system ? bootLines : each.bootLines()), ...settingLines(each.image)].map(
      ({ text, place: { from }, isGiven, profile }) => ({
        isGiven,
        profile,
        value: text,
        from: each === system ? from : `${from} of the initramfs`,
      }),
    ),
  );
  const hasRoot = ({ value }: Said): boolean => /(^|[\s"']|(?<!policy|filter)=)root(dev)?=/.test(value);
  const compiledIn = lines.some(hasRoot) ? undefined : system.kernelOption(kernel, "CONFIG_CMDLINE");
  if (compiledIn) lines.push({ value: compiledIn, from: "CONFIG_CMDLINE" });

  const listed = fstabStatement(system);
  const rootless = parametersOf(lines.filter((line) => !hasRoot(line)));
  const shared = remoteIn(rootless, true);
  // What the user gives is how it will boot, whatever menus the root has now.
  const given = lines.filter((line) => line.isGiven && hasRoot(line));
  const entries = (given.length > 0 ? given : lines.filter(hasRoot)).flatMap((line) => {
    const own = parametersOf([line]);
    const root = own.get("root") ?? own.get("rootdev");
    const remote = remoteIn(own, true);
    const isWholeLine = line.isGiven || line.profile !== undefined;
    const isKernels = root && (isWholeLine || KERNELS_ROOT.test(root.value) || remote || own.has("rootfstype"));
    if (!isKernels || BUILD_HOSTS.test(root.value)) return [];
    return statementOf(system, listed, new Map([...rootless, ...own]), remote ?? shared);
  });
  const all = entries.length > 0 ? entries : [statementOf(system, listed, rootless, remoteIn(rootless, false))];
  // Only a unified image is sure to have its whole line, and to be started by UEFI.
  const unified = lines.some(hasRoot) ? undefined : bootLines.find(({ profile }) => profile !== undefined);
  for (const each of all)
    if (unified && !each.verity && !each.live && !each.remote) each.discovered = unified.place.from;
  const key = ({ source, type, remote, live, usr, verity, overlay, composefs }: RootStatement): string =>
    [source?.value, type?.value, remote?.protocol, live, usr?.type?.value, !usr, !verity, !overlay, !composefs].join();
  return [...new Map(all.reverse().map((each) => [key(each), each])).values()].reverse();
}

/** The protocol that these parameters reach the root by. What `root=` says comes first. */
function remoteIn(parameters: Parameters, hasRoot: boolean): RootStatement["remote"] {
  for (const name of ["root", "netroot", ...parameters.keys()]) {
    const { value = "", from = "" } = parameters.get(name) ?? {};
    // Beside any other root, the folder on a server is only left over.
    if (value === "" || (/^(nfs|cifs)root$/.test(name) && hasRoot)) continue;
    const protocol = parameters.has("ip") && isServersFolder({ name, value }) ? "nfs" : protocolOf({ name, value });
    if (protocol) return { protocol, from };
  }
  return undefined;
}

function statementOf(
  system: System,
  listed: RootStatement,
  parameters: Parameters,
  told: RootStatement["remote"],
): RootStatement {
  const { image } = system;
  const parameter = (name: string): Said | undefined => parameters.get(name);
  const saying = (name: string, value: RegExp): string | undefined =>
    value.test(parameter(name)?.value ?? "") ? parameter(name)?.from : undefined;
  const root = parameter("root") ?? parameter("rootdev");
  const boot = parameter("boot");
  const own = image.raw && { value: image.raw.filesystem, from: ITSELF, isOwn: true };
  const sign = root || listed.type || !/^(|squashfs|erofs)$/.test(own?.value ?? "") ? undefined : system.liveSign();
  const live =
    [root, boot].find((each) => /^(live(net)?:|live$|casper$)/.test(each?.value ?? ""))?.from ??
    (image.raw?.live && ITSELF) ??
    (sign?.isSure && !told && image.raw?.partition === undefined ? sign.from : undefined);
  const namesDevice =
    root &&
    !/^(\$|gpt-auto|dissect|tmpfs$|fstab$|\/dev\/(gpt-auto-)?root$|(PART)?(UUID|LABEL)=|\/dev\/disk\/by-(part)?(uuid|label))/.test(
      root.value,
    );
  // An iSCSI disk has the name of any other. For the rest, the command line's device wins over fstab's.
  const implied = namesDevice && listed.remote?.protocol !== "iscsi" ? undefined : listed.remote;
  const remote = LOCAL_DISK.test(root?.value ?? "") && boot?.value !== "nfs" ? undefined : (told ?? implied);
  if (!live && (remote?.protocol === "nfs" || remote?.protocol === "cifs"))
    return { type: { value: remote.protocol, from: remote.from }, options: parameter("nfsroot")?.value ?? "" };

  const [inRoot] = [root, parameter("netroot")].flatMap((each) => {
    const value = each && typeInRoot(each.value);
    return value ? { value, from: each.from } : [];
  });
  const stated = knownType(inRoot ?? parameter("rootfstype")) ?? own;
  const mounted = image.mounts.find(({ point }) => point === "/usr");
  const usrType = knownType(parameter("mount.usrfstype")) ?? (mounted && { value: mounted.filesystem, from: ITSELF });
  const usr = volumeOf("usr", system, parameters, usrType);
  const composefs = parameter("composefs");
  return {
    ...volumeOf("root", system, parameters, stated, listed.type),
    usr: usr.type || usr.verity || parameter("mount.usr") ? usr : undefined,
    discovered: saying("root", /^(gpt-auto|dissect)/),
    overlay: saying("systemd.volatile", /^overlay$/),
    composefs:
      saying("ostree.prepare_root.composefs", /^(1|yes|true|signed|verity)$/) ??
      (composefs && !isSwitchedOff(composefs.value) ? composefs.from : undefined),
    source: namesDevice ? { ...root, value: root.value.replace(/^block:/, "") } : listed.source,
    options: [listed.options, parameter("rootflags")?.value].filter(Boolean).join(","),
    remote: live || remote?.protocol !== "url" ? remote : undefined,
    live,
  };
}

function knownType(type: Said | undefined): Said | undefined {
  return type && !isOpen(type.value) && !NO_TYPE.test(type.value) ? type : undefined;
}

/**
 * What the parameters and systemd-repart's definitions say of the root or of /usr. The root's own definitions come
 * after fstab's `listed` type: they don't change a partition that is there already.
 */
function volumeOf(use: "root" | "usr", system: System, parameters: Parameters, stated?: Said, listed?: Said): Volume {
  const all = system.partitions().filter((each) => each.use === use);
  const given = all.filter(({ isGiven }) => isGiven);
  const partitions = given.length > 0 || stated || listed ? given : all;
  const { filesystem, encryption } = partitions.find((each) => each.filesystem) ?? partitions[0] ?? {};
  const asking = (layer: string): string | undefined =>
    [...parameters].find(([name, { value }]) =>
      protectionsOf({ name, value }).some((each) => each.volume === use && each.layer === layer && each.isSure),
    )?.[1].from;
  const isOff = ["systemd.verity", "rd.systemd.verity"].some((name) =>
    isSwitchedOff(parameters.get(name)?.value ?? ""),
  );
  const sealed = use === "root" ? system.image.raw : system.image.mounts.find(({ point }) => point === "/usr");
  return {
    type: stated ?? (filesystem && { value: filesystem.type, from: filesystem.place.from }) ?? listed,
    verity: isOff
      ? undefined
      : (asking("verity") ?? partitions.find((each) => each.verity)?.verity?.from ?? (sealed?.verity && ITSELF)),
    encryption: asking("encryption") ?? encryption?.from,
  };
}

function fstabStatement({ image, fstab }: System): RootStatement {
  const from = FSTAB;
  // An initramfs mounts the root at a folder of its own.
  const target = image.format.isInitramfs ? /^\/(sysroot|new_?root|root)$/ : /^["']?\/+["']?$/;
  const entry = fstab().findLast((each) => target.test(each.target));
  const type = entry?.type.toLowerCase() ?? "auto";
  const isIscsi = entry?.options.includes("_netdev") && hasProgram(image, "iscsistart");
  const flagFile = "/etc/iscsi/iscsi.initramfs";
  const iscsi = isIscsi ? from : image.stat(flagFile) && flagFile;
  const protocol = entry?.source.startsWith("/dev/") ? protocolOf({ name: "root", value: entry.source }) : undefined;
  return {
    source: entry && { value: entry.source, from },
    type: NO_TYPE.test(type) || !/^[\w.,+-]+$/.test(type) ? undefined : { value: type, from },
    options: entry?.options ?? "",
    remote: iscsi ? { protocol: "iscsi", from: iscsi } : protocol && { protocol, from },
  };
}

/** initramfs-tools' settings that stand in for parameters, written as those. */
function settingLines(image: Image): BootLine[] {
  return textFiles(image, ...INITRAMFS_SETTINGS).flatMap((file) =>
    meaningfulLines(file.text).flatMap(({ text }) => {
      const [, name, value] = /^(?:export\s+)?(ROOT|BOOT|ROOTFSTYPE)=["']?([^\s"']+)/.exec(text) ?? [];
      return name ? [{ text: `${name.toLowerCase()}=${value}`, place: { from: file.path } }] : [];
    }),
  );
}

function parametersOf(lines: readonly Said[]): Parameters {
  return new Map(
    lines.flatMap(({ value: line, from }) =>
      parseKernelParameters(line).map(({ name, value }): [string, Said] => [name, { value, from }]),
    ),
  );
}
