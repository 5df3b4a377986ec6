import type { Image } from "../image/image.ts";
import { hasProgram } from "../image/programs.ts";
import type { Kernel } from "../modules/kernels.ts";
import { meaningfulLines } from "../support/text.ts";
import { FSTAB } from "../syntax/fstab.ts";
import type { BootLine } from "./boot/lines.ts";
import { textFiles } from "./files/find.ts";
import type { System } from "./system.ts";

/** Something that the image says, and the file that says it. */
export interface Said {
  value: string;
  from: string;
}

/** What the image says of one root that it may boot from. */
export interface RootStatement {
  /** As fstab or `root=` has it. */
  source?: Said;
  /** A list with commas. */
  type?: Said;
  options: string;
  /** Where the image says that its disk is on the network. */
  iscsi?: string;
  /** Where it says that the root is a file on some medium, below an overlay. */
  live?: string;
}

/** GRUB's own `root` is a drive, such as `hd0,gpt2`. */
const KERNELS_ROOT = /^(\/dev\/|\$|(PART)?(UUID|LABEL)=|ZFS=|(nfs4?|iscsi|nbd|live|virtiofs|zfs):|ubi|mtd)/;
/** A build that makes the boot loader's menu on a loop device may leave that device's name in it. */
const BUILD_HOSTS = /^\/dev\/(mapper\/)?loop/;
const NO_TYPE = /^(auto|none|defaults|rootfs|overlay|aufs)$/;
const INITRAMFS_SETTINGS = [
  ...["/etc/initramfs-tools", "/conf"].flatMap((folder) => [`${folder}/initramfs.conf`, `${folder}/conf.d/*`]),
  "/conf/param.conf",
];

type Parameters = (name: string) => Said | undefined;

/**
 * Each root that the image, or an initramfs of it, may boot from: a boot loader's menu can have several. The command
 * line decides what is mounted, so fstab only fills in what that leaves out.
 */
export function rootStatements(system: System, kernel: Kernel, initramfses: readonly System[]): RootStatement[] {
  const lines = [system, ...initramfses].flatMap((each) =>
    [...each.bootLines(), ...settingLines(each.image)].map(({ text, place: { from } }) => ({
      value: text,
      from: each === system ? from : `${from} of the initramfs`,
    })),
  );
  const hasRoot = ({ value }: Said): boolean => /(^|[\s"'=])root(dev)?=/.test(value);
  const compiledIn = lines.some(hasRoot) ? undefined : system.kernelOption(kernel, "CONFIG_CMDLINE");
  if (compiledIn) lines.push({ value: compiledIn, from: "CONFIG_CMDLINE" });

  const listed = fstabStatement(system);
  const rootless = parametersOf(lines.filter((line) => !hasRoot(line)));
  const entries = lines.filter(hasRoot).flatMap((line) => {
    const own = parametersOf([line]);
    const root = own("root") ?? own("rootdev");
    const isKernels = root && (KERNELS_ROOT.test(root.value) || own("rootfstype")) && !BUILD_HOSTS.test(root.value);
    return isKernels ? [statementOf(system.image, listed, (name) => own(name) ?? rootless(name))] : [];
  });
  const all = entries.length > 0 ? entries : [statementOf(system.image, listed, rootless)];
  const key = ({ source, type, iscsi, live }: RootStatement): string =>
    `${source?.value} ${type?.value} ${iscsi} ${live}`;
  return [...new Map(all.reverse().map((each) => [key(each), each])).values()].reverse().slice(0, 32);
}

function statementOf(image: Image, listed: RootStatement, parameter: Parameters): RootStatement {
  const root = parameter("root") ?? parameter("rootdev");
  const boot = parameter("boot");
  const isNfs = root ? /^(\/dev\/nfs|nfs4?:)/.test(root.value) : false;
  const nfs = isNfs ? root : boot?.value === "nfs" ? boot : root ? undefined : parameter("nfsroot");
  if (nfs) return { type: { value: "nfs", from: nfs.from }, options: parameter("nfsroot")?.value ?? "" };

  const live = [root, boot].find((each) => /^(live:|live$|casper$)/.test(each?.value ?? ""))?.from;
  const iscsi = [root, parameter("netroot")].find((each) => each?.value.startsWith("iscsi"));
  const iscsiFlag = ["iscsi_target_name", "iscsi_target_ip", "rd.iscsi.firmware", "rd.iscsi.ibft"].map(parameter);
  const own = image.raw && { value: image.raw.filesystem, from: "the image itself" };
  const prefixed = root && /^(virtiofs|zfs)[:=]/i.exec(root.value)?.[1]?.toLowerCase();
  const stated = root && prefixed ? { ...root, value: prefixed } : parameter("rootfstype");
  const namesDevice =
    root && !/^(\$|\/dev\/root$|(PART)?(UUID|LABEL)=|\/dev\/disk\/by-(part)?(uuid|label))/.test(root.value);
  return {
    source: namesDevice ? root : listed.source,
    type: stated && !/\$/.test(stated.value) && !NO_TYPE.test(stated.value) ? stated : (own ?? listed.type),
    options: [listed.options, parameter("rootflags")?.value].filter(Boolean).join(","),
    iscsi: (iscsi ?? iscsiFlag.find(Boolean))?.from ?? listed.iscsi,
    live,
  };
}

function fstabStatement({ image, fstab }: System): RootStatement {
  const from = FSTAB;
  // An initramfs mounts the root at a folder of its own.
  const target = image.format.isInitramfs ? /^\/(sysroot|new_?root|root)$/ : /^["']?\/+["']?$/;
  const entry = fstab().findLast((each) => target.test(each.target));
  const type = entry?.type.toLowerCase() ?? "auto";
  const isIscsi =
    /-iscsi-/.test(entry?.source ?? "") || (entry?.options.includes("_netdev") && hasProgram(image, "iscsistart"));
  const flagFile = "/etc/iscsi/iscsi.initramfs";
  return {
    source: entry && { value: entry.source, from },
    type: NO_TYPE.test(type) || !/^[\w.,+-]+$/.test(type) ? undefined : { value: type, from },
    options: entry?.options ?? "",
    iscsi: isIscsi ? from : image.stat(flagFile) && flagFile,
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

/** As for the kernel, the last value counts. */
function parametersOf(lines: readonly Said[]): Parameters {
  return (name) => {
    const pattern = new RegExp(`(?:^|[\\s"'=])${name.replaceAll(".", "\\.")}=["']?([^\\s"';]{1,1024})`, "g");
    return lines
      .filter(({ value }) => value.includes(`${name}=`))
      .flatMap(({ value, from }) =>
        Array.from(value.matchAll(pattern), (match) => ({ value: match[1] as string, from })),
      )
      .at(-1);
  };
}
