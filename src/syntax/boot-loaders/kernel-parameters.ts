export interface KernelParameter {
  /** With `_` for `-`, which the kernel takes for the same. */
  name: string;
  value: string;
}

/** The parameters that mean something with no value. Any other lone word may be a boot loader's own. */
const FLAG = /^((rd|systemd)\.[\w.-]+|iscsi_(auto|firmware)|overlaytmpfs|rootovl|aoe|bond|bridge)$/;
/** The `root=` in the value of one of these is no parameter. */
const HAS_RULES = /image[_-](policy|filter)$/;
const NAME = /(?<![\w.-])([\w.-]+)=/g;

/** What may be the kernel's parameters in a line of any boot loader. A value may be one itself: `bootargs=root=/dev/nfs`. */
export function parseKernelParameters(line: string): KernelParameter[] {
  return (line.replace(/\\?["']/g, "").match(/[^\s;]+/g) ?? []).flatMap((word) => {
    if (!word.includes("=")) return FLAG.test(word) ? [{ name: word.replaceAll("-", "_"), value: "1" }] : [];
    // A value ends where its name comes again, so that no part of a word is read twice for one name.
    const ends = new Map<string, number>();
    const names = [...word.matchAll(NAME)];
    const last = names.findIndex(([, name = ""]) => HAS_RULES.test(name));
    const found = names
      .slice(0, last < 0 ? undefined : last + 1)
      .reverse()
      .map(({ 0: whole, 1: written = "", index }) => {
        const name = written.replaceAll("-", "_");
        const value = word.slice(index + whole.length, ends.get(name));
        ends.set(name, index);
        return { name, value };
      });
    return found.reverse().filter(({ value }) => value !== "");
  });
}

export const isSwitchedOff = (value: string): boolean => /^(0|no|off|false|none)$/.test(value);

/** A layer that a parameter puts below a volume, such as `root` or `usr`. */
export interface Protection {
  volume: string;
  layer: "verity" | "encryption";
  /** False where the volume may also go without it. */
  isSure: boolean;
}

/** As systemd reads a root hash, the devices of one, and an image policy such as `root=verity+signed:usr=absent`. */
export function protectionsOf({ name, value }: KernelParameter): Protection[] {
  const [, hashed, placed] = /^(?:(root|usr)hash|(?:rd\.)?systemd\.verity_(root|usr)_\w+)$/.exec(name) ?? [];
  const volume = hashed ?? placed;
  if (volume) return [{ volume, layer: "verity", isSure: true }];
  if (!/^(rd\.)?systemd\.image_policy$/.test(name)) return [];
  return value.split(":").flatMap((rule) => {
    const [volume = "", flags = ""] = rule.split("=");
    const uses = new Set(flags.replace("signed", "verity").match(/verity|encrypted|unprotected|unused|absent|open/g));
    return [...uses].flatMap((use) =>
      use === "verity" || use === "encrypted"
        ? { volume, layer: use === "verity" ? use : ("encryption" as const), isSure: uses.size === 1 }
        : [],
    );
  });
}

/** How a root is reached over the network. With `dhcp`, the server says which of the others it is. */
export type Protocol = "nfs" | "cifs" | "dhcp" | "nbd" | "iscsi" | "fcoe" | "aoe" | "rbd" | `nvme-${Fabric}` | "url";
type Fabric = "tcp" | "rdma" | "fc";

/** By the value of `root=` or `netroot=`, as dracut, initramfs-tools and the kernel take it. */
const BY_ROOT: [value: RegExp, protocol: Protocol | undefined][] = [
  [/^(live:)?nfs4?(:|$)|^\/dev\/nfs/, "nfs"],
  [/^cifs:|^\/dev\/cifs/, "cifs"],
  [/^dhcp6?$/, "dhcp"],
  [/^nbd(:|$)|^\/dev\/nbd/, "nbd"],
  [/^iscsi(:|$)|^\/dev\/disk\/by-path\/.*-iscsi-/, "iscsi"],
  [/^\/dev\/etherd\//, "aoe"],
  [/^\/dev\/rbd/, "rbd"],
  [/^(live:|livenet:)?(https?|t?ftp|torrent):/, "url"],
  [/^(block|live|virtiofs|virtfs|zfs|mtd|ubi[\d_]*):/i, undefined],
  [/^(\[[\da-f:.]+\]|[\w.${}-]+):(\/|\$)/i, "nfs"],
];

/** By a parameter's name. Those of Alpine's mkinitfs, of mkinitcpio and of Debian's live systems are among them. */
const BY_NAME: [name: RegExp, protocol: Protocol][] = [
  [/^(nfsroot|archiso_nfs_srv)$/, "nfs"],
  [/^cifsroot$/, "cifs"],
  [/^(nbd|nbdroot|nbddev|nbd_host|archiso_nbd_srv)$/, "nbd"],
  [/^(rd\.)?iscsi([._](target[._](name|ip)|firmware|ibft|auto)|root)$/, "iscsi"],
  [/^(rd\.)?fcoe$/, "fcoe"],
  [/^aoe$/, "aoe"],
  [/^rbdroot$/, "rbd"],
  [/^(fetch|httpfs|ftpfs|archiso_http_srv)$/, "url"],
];

/** The protocol by which a parameter says that the root is reached, if it says that. */
export function protocolOf({ name, value }: KernelParameter): Protocol | undefined {
  if (isSwitchedOff(value)) return undefined;
  if (/^(root|rootdev|netroot)$/.test(name)) return BY_ROOT.find(([pattern]) => pattern.test(value))?.[1];
  if (name === "boot" || name === "netboot") return /^(nfs|cifs|nbd|rbd)$/.exec(value)?.[0] as Protocol | undefined;
  if (name === "ip") return value === "ibft" ? "iscsi" : undefined;
  // The firmware's table, `nbft`, has only TCP.
  if (name === "rd.nvmf.discover") return `nvme-${(/^(rdma|fc)/.exec(value)?.[0] ?? "tcp") as Fabric}`;
  return BY_NAME.find(([pattern]) => pattern.test(name))?.[1];
}

/** dracut takes a bare folder for one on the DHCP server, where the line also sets up a network. */
export const isServersFolder = ({ name, value }: KernelParameter): boolean =>
  name === "root" && /^\/(?!dev\/)\w/.test(value);

/** The filesystem that the value of `root=` or `netroot=` names by its form. */
export function typeInRoot(value: string): string | undefined {
  if (value.startsWith("nbd:")) return value.replace(/\[[^\][]*\]/, "").split(":")[3] || undefined;
  if (value === "tmpfs") return value;
  if (/^ubi[\d_]*[:!]/.test(value)) return "ubifs";
  return /^(virtiofs|virtfs|zfs)([:=]|$)/i.exec(value)?.[1]?.toLowerCase().replace("virtfs", "9p");
}

/** The modules of each protocol that gives a disk: those that it can't do without, and those that it may ask for. */
export const DISK_CLIENTS: Partial<Record<Protocol, { name: string; modules: string[]; extras?: string[] }>> = {
  nbd: { name: "network block device", modules: ["nbd"] },
  iscsi: { name: "iSCSI disk", modules: ["iscsi_tcp", "sd_mod"], extras: ["iscsi_ibft", "crypto-crc32c"] },
  fcoe: { name: "FCoE disk", modules: ["fcoe", "sd_mod"], extras: ["8021q", "edd"] },
  aoe: { name: "AoE disk", modules: ["aoe"] },
  rbd: { name: "Ceph disk", modules: ["rbd"], extras: ["crypto-aes", "crypto-cbc"] },
  "nvme-tcp": { name: "NVMe disk over TCP", modules: ["nvme_tcp"], extras: ["8021q", "crypto-crc32c"] },
  "nvme-rdma": { name: "NVMe disk over RDMA", modules: ["nvme_rdma"] },
  "nvme-fc": { name: "NVMe disk over Fibre Channel", modules: ["nvme_fc"] },
};
