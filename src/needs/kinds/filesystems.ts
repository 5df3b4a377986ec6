import { hasProgram } from "../../image/programs.ts";
import { table } from "../../support/look-up.ts";
import {
  type Context,
  crypto,
  type ExplainedNeed,
  explained,
  family,
  guessed,
  isPresent,
  matching,
  may,
  must,
  type Need,
  named,
} from "../core/need.ts";
import type { Reason } from "../core/reason.ts";

type Options = ReadonlyMap<string, string>;

/** Types that are no filesystem, or that can only be built in and so declare no alias. */
const NO_DRIVER =
  /^(|none|swap|sw|ignore|r?bind|rootfs|proc|sysfs|(dev)?tmpfs|ramfs|devpts|cgroup2?|cpuset|mqueue|hugetlbfs|bpf|pstore|binder|resctrl|(security|debug|trace|selinux|smack|usb|usbdev)fs)$/;
/** The folders of fs/ whose filesystems aren't found by probing a local disk. */
const NOT_PROBED =
  /\/fs\/(9p|k?afs|autofs|binfmt|ceph|cifs|coda|configfs|ecryptfs|efivarfs|gfs2|jffs2|nfs|ocfs2|orangefs|overlay|smb|ubifs|vboxsf)/;
const WITH_CHARSETS = /^(vfat|msdos|exfat|ntfs3?|iso9660|udf|cifs|smb3|hfs|hfsplus|jfs|befs|vboxsf)$/;

export const FUSE = must("fs-fuse");
export const LOOP = must("devname:loop-control");

const extrasOf = table<(options: Options, context: Context) => Need[]>({
  "vfat msdos": (_, context) => [
    ...defaultCharset(context, "CONFIG_FAT_DEFAULT_CODEPAGE", "nls_cp", ["437"]),
    ...defaultCharset(context, "CONFIG_FAT_DEFAULT_IOCHARSET", "nls_", ["ascii", "iso8859-1", "utf8"]),
  ],
  exfat: (_, context) => guessed(defaultCharset(context, "CONFIG_EXFAT_DEFAULT_IOCHARSET", "nls_", ["utf8"])),
  hfsplus: () => must("nls_utf8"),
  nfs: (options) => nfsNeeds(options, ["3", "4"]),
  nfs4: (options) => nfsNeeds(options, ["4"]),
  "cifs smb3": () => crypto("aes", "ccm", "cmac", "ctr", "ecb", "gcm", "ghash", "hmac", "md5", "sha256", "sha512"),
  "9p": (options) => may(`9pnet_${(options.get("trans") ?? "virtio").replace(/^(tcp|unix)$/, "fd")}`),
  ceph: () => crypto("aes", "cbc"),
  afs: () => crypto("fcrypt", "pcbc"),
  ecryptfs: (options) => crypto(options.get("ecryptfs_cipher") ?? "aes", "cbc", "ecb", "md5"),
  ubifs: () => crypto("deflate", "lzo", "zstd"),
  jffs2: () => may("mtdblock"),
  ocfs2: () => may("ocfs2_stack_o2cb", "ocfs2_stack_user", "fs-ocfs2_dlmfs"),
  functionfs: () => may("libcomposite"),
});

/** What mounting a filesystem asks of the kernel. `type` and the options are as in fstab: lists with commas, or `auto`. */
export function filesystemNeeds(type: string, optionList: string, context: Context): Need[] {
  const options = parseOptions(optionList);
  if (["bind", "rbind", "move"].some((option) => options.has(option))) return optionNeeds(options);
  const types = type.toLowerCase().split(",");
  const drivers = types.flatMap((one) =>
    one === "auto" ? probedNeeds(options, context) : typeNeeds(one, options, context),
  );
  return [...(types.length > 1 ? guessed(drivers) : drivers), ...optionNeeds(options)];
}

export function parseOptions(list: string): Map<string, string> {
  return new Map(
    list.split(",").map((option) => {
      const [key = "", ...value] = option.trim().split("=");
      return [key.toLowerCase(), value.join("=").replace(/^"|"$/g, "")];
    }),
  );
}

function typeNeeds(type: string, options: Options, context: Context): Need[] {
  if (NO_DRIVER.test(type)) return [];
  if (/^fuse(blk)?(\.|$)|^(low)?ntfs-3g$|-fuse$/.test(type)) return FUSE;
  return [
    ...driverNeeds(type, context),
    ...(WITH_CHARSETS.test(type) ? charsetNeeds(options, context) : []),
    ...(extrasOf(type)?.(options, context) ?? []),
  ];
}

function driverNeeds(type: string, { system, catalog }: Context): Need[] {
  const alias = `fs-${type}`;
  // mount hands a type to its helper where there is one, and most helpers that aren't the kernel's own use FUSE.
  const hasHelper = hasProgram(system.image, `mount.${type}`);
  if (type === "ntfs") return may(alias, "fs-ntfs3", "fs-fuseblk");
  if (isPresent({ what: alias }, catalog)) return [...must(alias), ...(hasHelper && type === "exfat" ? FUSE : [])];
  if (hasHelper && !catalog.shipped.has(type.replace(/\d$/, ""))) return guessed(FUSE);
  // Before Linux 5.2 nothing lists the aliases of built-in code.
  return catalog.builtin.has(type) || catalog.builtinInfo.size === 0 ? may(type) : named(alias);
}

function probedNeeds(options: Options, context: Context): Need[] {
  const { aliases, modules } = context.catalog;
  const local = aliases.family("fs-*").filter((name) => {
    // Where modules lie in no folders, most are named as their folder would be.
    const path = `/${modules.get(name)?.path}`.replace(/^\/[^/]*$/, `/kernel/fs/${name}`);
    return !NOT_PROBED.test(path) && !/^\/kernel\/(?!fs\/)/.test(path);
  });
  return [
    ...may(...local),
    ...guessed(["vfat", "exfat", "hfsplus"].flatMap((type) => typeNeeds(type, options, context))),
  ];
}

function defaultCharset(context: Context, option: string, prefix: string, usual: string[]): Need[] {
  const value = context.system.kernelOption(context.catalog, option);
  return value ? must(prefix + value) : may(...usual.map((name) => prefix + name));
}

function charsetNeeds(options: Options, context: Context): Need[] {
  const asked = ["iocharset", "nls", "codepage"].flatMap((key) => options.get(key)?.toLowerCase() || []);
  return [
    ...named(...asked.map((name) => (/^\d+$/.test(name) ? `nls_cp${name}` : `nls_${name}`))),
    ...(options.has("utf8") ? may("nls_utf8") : []),
    ...guessed(defaultCharset(context, "CONFIG_NLS_DEFAULT", "nls_", ["utf8", "iso8859-1"])),
  ];
}

function nfsNeeds(options: Options, negotiated: string[]): Need[] {
  const flag = [...options.keys()].find((key) => /^v[234]/.test(key))?.slice(1);
  const stated = (options.get("vers") ?? options.get("nfsvers") ?? flag)?.charAt(0);
  const versions = stated ? [stated] : negotiated;
  return [
    ...(versions.length === 1 ? must : may)(...versions.map((version) => `nfsv${version}`)),
    // The server chooses the layout, and the security flavour unless the options do.
    ...(versions.includes("4") ? family("nfs-layouttype4-*") : []),
    ...(/^(sys|none)$/.test(options.get("sec") ?? "") ? [] : may("rpcsec_gss_krb5")),
    ...(options.get("sec")?.includes("krb5")
      ? crypto("aes", "camellia", "cbc", "cmac", "cts", "hmac", "sha1", "sha256", "sha384")
      : []),
    ...(options.has("rdma") || options.get("proto")?.startsWith("rdma") ? must("xprtrdma") : []),
  ];
}

function optionNeeds(options: Options): Need[] {
  return [...options].flatMap(([key, value]) => {
    if (/^(loop|offset|sizelimit)$/.test(key)) return LOOP;
    if (key === "x-systemd.automount" || value === "systemd.automount") return must("fs-autofs");
    if (/^((usr|grp|prj)j?)?quota$|^jqfmt$/.test(key)) return may("quota_v2", "quota_v1");
    if (key === "verity.hashdevice") return [...must("dm-verity"), ...LOOP, ...crypto("sha256")];
    return key === "fsc" ? may("cachefiles") : [];
  });
}

export const USUAL_ROOTS = ["ext4", "f2fs", "squashfs", "erofs"];
/** These are large, and a root on one of them has its tools. */
const WITH_TOOLS = ["btrfs", "xfs"];

/**
 * The means to mount the root, for evidence that describes only hardware. `stated` are types that the evidence names;
 * `usual` are further ones that its hardware suggests, for when nothing says.
 */
export function rootFilesystemNeeds(
  evidence: Reason,
  context: Context,
  { stated = [], usual = [] }: { stated?: string[]; usual?: string[] } = {},
): ExplainedNeed[] {
  const { image, fstab } = context.system;
  const listed = fstab().flatMap(({ target, type }) => (target === "/" && type !== "auto" ? [type] : []));
  const hasTools = (type: string): boolean => hasProgram(image, `fsck.${type}`);
  const known = [...stated, ...listed];
  const types = known.length > 0 ? known : [...USUAL_ROOTS, ...usual, ...WITH_TOOLS.filter(hasTools)];
  const reason = {
    ...evidence,
    detail: known.length > 0 ? "the root filesystem" : "a usual root filesystem, as fstab names none",
  };
  return explained(guessed(types.flatMap((type) => filesystemNeeds(type, "", context))), reason, context.catalog);
}

export const ALL_FILESYSTEMS = {
  name: "every filesystem and charset",
  needs: [...family("fs-*"), ...matching("nls_*", "nfsv?"), ...LOOP],
};
