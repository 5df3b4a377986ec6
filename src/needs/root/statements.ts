import type { Image } from "../../image/image.ts";
import { hasProgram } from "../../image/programs.ts";
import { meaningfulLines } from "../../support/text.ts";
import { parseFstab } from "../../syntax/fstab.ts";
import { buildOption } from "../config/build-options.ts";
import { bootLoaderLines } from "../config/command-line.ts";
import { matchingPaths } from "../config/survey.ts";
import type { Context } from "../need.ts";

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
export function rootStatements(context: Context, initramfses: readonly Image[]): RootStatement[] {
  const images = [context.image, ...initramfses];
  const lines = images.flatMap((image) =>
    [...bootLoaderLines(image).map(({ text, place }) => ({ text, from: place.from })), ...settingLines(image)].map(
      ({ text, from }) => ({ value: text, from: image === context.image ? from : `${from} of the initramfs` }),
    ),
  );
  const hasRoot = ({ value }: Said): boolean => /(^|[\s"'=])root(dev)?=/.test(value);
  const compiledIn = lines.some(hasRoot) ? undefined : buildOption(context, "CONFIG_CMDLINE");
  if (compiledIn) lines.push({ value: compiledIn, from: "CONFIG_CMDLINE" });

  const listed = fstabStatement(context.image);
  const rootless = parametersOf(lines.filter((line) => !hasRoot(line)));
  const entries = lines.filter(hasRoot).flatMap((line) => {
    const own = parametersOf([line]);
    const root = own("root") ?? own("rootdev");
    const isKernels = root && (KERNELS_ROOT.test(root.value) || own("rootfstype")) && !BUILD_HOSTS.test(root.value);
    return isKernels ? [statementOf(context.image, listed, (name) => own(name) ?? rootless(name))] : [];
  });
  const all = entries.length > 0 ? entries : [statementOf(context.image, listed, rootless)];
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

function fstabStatement(image: Image): RootStatement {
  const from = "/etc/fstab";
  // An initramfs mounts the root at a folder of its own.
  const target = image.format.isInitramfs ? /^\/(sysroot|new_?root|root)$/ : /^["']?\/+["']?$/;
  const entry = parseFstab(image.readText(from) ?? "").findLast((each) => target.test(each.target));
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
function settingLines(image: Image): { text: string; from: string }[] {
  return INITRAMFS_SETTINGS.flatMap((glob) => matchingPaths(image, glob)).flatMap((from) =>
    meaningfulLines(image.readText(from) ?? "").flatMap(({ text }) => {
      const [, name, value] = /^(?:export\s+)?(ROOT|BOOT|ROOTFSTYPE)=["']?([^\s"']+)/.exec(text) ?? [];
      return name ? [{ text: `${name.toLowerCase()}=${value}`, from }] : [];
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
