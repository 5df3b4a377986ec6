import type { Image } from "../../image/image.ts";
import { hasProgram } from "../../image/programs.ts";
import { unplacedDrivers } from "../../modules/hardware.ts";
import { placeOf } from "../../modules/places.ts";
import { resolveRequest } from "../../modules/resolve.ts";
import {
  DISKLESS,
  diskWays,
  type Fallback,
  fallbackPart,
  membersOf,
  namedDiskWays,
  networkWays,
  part,
  type Way,
} from "../../modules/root-ways.ts";
import {
  type Context,
  filesystemNeeds,
  guessed,
  matching,
  may,
  type Need,
  parseOptions,
  RAID,
  USUAL_CRYPT,
  VERITY,
} from "../../needs/index.ts";
import { meaningfulLines } from "../../support/text.ts";
import { DISK_CLIENTS } from "../../syntax/boot-loaders/kernel-parameters.ts";
import type { BootLine } from "../../system/boot/setup.ts";
import { type RootStatement, rootStatements, type Said, type Volume } from "../../system/root-statements.ts";
import type { System } from "../../system/system.ts";

/** One thing that must work for the root to be mounted. */
export interface Link {
  kind: "filesystem" | "layer" | "disk" | "network";
  /** Completes "no driver for ...". */
  what: string;
  /** Any one of these closes it. */
  ways: Way[];
  /** What closes it where the image tells exactly; otherwise, what closes it on any machine. */
  needs(): Need[];
}

/** From the root's filesystem down to the hardware. */
export type Chain = Link[];

const MODULE_OF_TYPE: Record<string, string> = { ext2: "ext2 ext4", ext3: "ext3 ext4", iso9660: "isofs", nfs4: "nfs" };
const GPT_AUTO = "/usr/lib/systemd/system-generators/systemd-gpt-auto-generator";
const MOST_ROOTS = 32;
const IN_MEMORY = /^(tmpfs|ramfs)$/;
const MAPPED = /^(mapper\/|dm-\d|disk\/by-id\/dm-|(?!disk\/|md\/|block\/|cciss\/)[\w.+-]+\/[\w.+-]+$)/;

/**
 * A chain for each root that the image may boot from; one that holds is enough. `loaded` is what was seen loaded on
 * the device, which may show a diskless root where the image says nothing.
 */
export function rootChains(
  context: Context,
  initramfses: readonly System[],
  loaded: ReadonlySet<string>,
  lines?: BootLine[],
): Chain[] {
  const statements = rootStatements(context.system, context.catalog, initramfses, lines);
  if (statements.every(({ source, type }) => !source && !type)) {
    const seen = DISKLESS.filter((type) => loaded.has(type));
    statements.push(...seen.map((value) => ({ type: { value, from: "the evidence" }, options: "" })));
  }
  const images = [context.system, ...initramfses].map(({ image }) => image);
  const [unread] = statements.slice(MOST_ROOTS);
  if (unread)
    context.warn(
      "unread-boot-file",
      `${(unread.source ?? unread.type)?.from}: the boot loaders name over ${MOST_ROOTS} roots, and only the first are followed; --keep the drivers of the one that the device boots from`,
    );
  // An lsmod has the right ones among these.
  const unplaced = loaded.size > 0 ? [] : unplacedDrivers(context.catalog);
  return statements
    .slice(0, MOST_ROOTS)
    .map((statement) => chainOf(statement, context, images).map((link) => withUnplaced(link, unplaced)));
}

/** Where the modules have no folders, any driver may be the controller. Only keeping them all then settles that. */
function withUnplaced(link: Link, names: readonly string[]): Link {
  if (names.length === 0 || (link.kind !== "disk" && link.kind !== "network")) return link;
  const all = names.map((name) => part(name, { isHardware: true }));
  return { ...link, ways: [...link.ways, all], needs: () => [...link.needs(), ...may(...names)] };
}

/** The root's own links, and those of all else that the initramfs must mount before it hands over. */
function chainOf(statement: RootStatement, context: Context, images: readonly Image[]): Chain {
  const { usr, overlay, composefs, discovered } = statement;
  const own = rootLinks(statement, context, images);
  const over = (from: string | undefined, what: string, ...names: string[]): Link[] =>
    from === undefined ? [] : [exactLink(`the root's ${what} (says ${from})`, ...names)];
  return [
    ...over(overlay, "overlay", "overlay"),
    ...over(composefs, "composefs", "erofs", "overlay"),
    ...own,
    ...protectionLinks("the root", statement),
    ...(usr?.type ? [filesystemLink(usr.type, "", context, "/usr")] : []),
    ...(usr ? protectionLinks("/usr", usr) : []),
    ...(discovered && images.some((image) => image.stat(GPT_AUTO))
      ? [exactLink(`the firmware's variables, by which systemd finds the root's disk (says ${discovered})`, "efivarfs")]
      : []),
    ...(usr && own.length === 0 ? [diskLink(undefined, context)] : []),
  ];
}

function protectionLinks(owner: string, { verity, encryption }: Volume): Link[] {
  const layers = [
    { from: verity, name: "dm-verity", target: "dm_verity", needs: VERITY },
    { from: encryption, name: "encryption", target: "dm_crypt", needs: USUAL_CRYPT },
  ];
  return layers.flatMap(({ from, name, target, needs }) =>
    from ? { ...exactLink(`${owner}'s ${name} (says ${from})`, target, "dm_mod"), needs: () => guessed(needs) } : [],
  );
}

function rootLinks(statement: RootStatement, context: Context, images: readonly Image[]): Chain {
  const { source, type, options, remote, live } = statement;
  if (live) {
    const seen = context.system.image.raw?.live ?? [];
    // Over an ext filesystem, dracut writes to a snapshot unless it is told otherwise.
    const overlay = seen.some((each) => each.startsWith("ext")) ? [] : ["overlay"];
    const stack = [type?.value === "erofs" ? "erofs" : "squashfs", ...overlay, ...seen].map((value) =>
      filesystemLink({ value, from: live }, "", context),
    );
    const medium = remote ? remoteLinks(remote, context) : [diskLink(undefined, context)];
    return [...stack, exactLink(`the loop device of a live system (${live})`, "loop"), ...medium];
  }
  const device = source?.value.replace(/^\/dev\//, "") ?? "";
  if (IN_MEMORY.test(type?.value ?? "") || /^ram\d*$/.test(device)) return [];
  if (remote?.protocol === "dhcp" && !type) return remoteLinks(remote, context);
  const filesystem = type ? filesystemLink(type, options, context) : unknownFilesystemLink(device, context);
  const transport = parseOptions(options).get("trans") ?? "virtio";
  if (type?.value === "virtiofs") return [filesystem, virtioLink()];
  if (type?.value === "9p" && transport === "virtio")
    return [filesystem, exactLink("the transport of 9p", "9pnet_virtio"), virtioLink()];
  if (type?.value === "9p" && transport === "xen") return [filesystem, exactLink("the transport of 9p", "9pnet_xen")];
  if (/^(nfs4?|cifs|smb3|ceph|9p)$/.test(type?.value ?? "")) return [filesystem, networkLink(context)];
  if (type?.value === "hostfs") return [];

  const { layers, below } = layersOf(source, images);
  if (remote) return [filesystem, ...layers, ...remoteLinks(remote, context)];
  const flash = /^(ubifs|jffs2)$/.test(type?.value ?? "") && type;
  const disk = flash ? { ...flash, value: flash.value === "ubifs" ? "ubi0" : "mtd0" } : below;
  return [filesystem, ...layers, diskLink(disk, context)];
}

/** The client of the protocol that the root is reached by, and the hardware below it. */
function remoteLinks({ protocol, from }: NonNullable<RootStatement["remote"]>, context: Context): Link[] {
  // The server's answer may name any of these.
  const protocols = protocol === "dhcp" ? (["nfs", "nbd", "iscsi"] as const) : [protocol];
  const clients = protocols.flatMap((value) => {
    if (value === "nfs" || value === "cifs") return filesystemLink({ value, from }, "", context);
    const client = DISK_CLIENTS[value];
    return client ? exactLink(`the root's ${client.name} (${from})`, ...client.modules) : [];
  });
  return [...clients, protocol === "nvme-fc" ? diskLink(undefined, context) : networkLink(context)];
}

function filesystemLink({ value, from }: Said, options: string, context: Context, owner = "the root"): Link {
  const ways = value.split(",").map((type): Way => {
    const { named, aliased } = resolveRequest(context.catalog, `fs-${type}`);
    const own = Object.hasOwn(MODULE_OF_TYPE, type) ? MODULE_OF_TYPE[type] : type.replace(/\W/g, "_");
    const driver = part([own, ...named, ...aliased].join(" "));
    return type.startsWith("nfs") ? [part("nfs"), part("nfsv3 nfsv4 nfsv2")] : [driver];
  });
  const needs = (): Need[] => guessed(filesystemNeeds(value, options, context));
  return { kind: "filesystem", what: `${owner}'s filesystem (${value}, says ${from})`, ways, needs };
}

function unknownFilesystemLink(device: string, context: Context): Link {
  return {
    kind: "filesystem",
    what: "the root's filesystem",
    ways: ["filesystem", "flash filesystem"].map((key) => [part(key, { isHardware: true })]),
    needs: () => [
      ...fallbackNeeds(["filesystem"], context),
      ...(mayBeFlash(device, context) ? may("ubifs", "jffs2") : []),
    ],
  };
}

function exactLink(what: string, ...names: string[]): Link {
  return { kind: "layer", what, ways: [names.map((name) => part(name))], needs: () => may(...names) };
}

/** The layers that a device's name and crypttab show, and the device below them if that is told too. */
function layersOf(source: Said | undefined, images: readonly Image[]): { layers: Link[]; below?: Said } {
  const device = source?.value.startsWith("/dev/") ? source.value.slice("/dev/".length) : "";
  const label = `${source?.value}, says ${source?.from}`;
  if (/^md[\d/_]|\/md-/.test(device)) {
    const ways = [[part("md_mod"), part("raid0 raid1 raid10 raid456 linear")]];
    return { layers: [{ kind: "layer", what: `the root's RAID (${label})`, ways, needs: () => RAID }] };
  }
  if (/^bcache/.test(device)) return { layers: [exactLink(`the root's cache (${label})`, "bcache")] };
  const encrypted = encryptedRoot(device, images);
  if (encrypted) {
    const ways = [[part("dm_mod"), part("dm_crypt")]];
    const needs = (): Need[] => guessed(USUAL_CRYPT);
    const crypt: Link = { kind: "layer", what: `the root's encryption (${encrypted.from})`, ways, needs };
    const { layers, below } = layersOf(encrypted, []);
    return { layers: [crypt, ...layers], below };
  }
  if (!MAPPED.test(device)) return { layers: [], below: source };
  return { layers: [exactLink(`the root's volume (${label})`, "dm_mod")], below: source };
}

/** The device that is unlocked on the way to the root. Debian's initramfs lists only such ones. */
function encryptedRoot(device: string, images: readonly Image[]): Said | undefined {
  for (const image of images) {
    for (const from of ["/etc/crypttab", "/cryptroot/crypttab", "/etc/crypttab.initramfs"]) {
      for (const { text } of meaningfulLines(image.readText(from) ?? "")) {
        const [name, value = ""] = text.split(/\s+/);
        if (device === `mapper/${name}`) return { value, from };
        // It may be the swap's, so its device says nothing of the root's.
        if (from !== "/etc/crypttab" && namedDiskWays(device).length === 0) return { value: "", from };
      }
    }
  }
  return undefined;
}

function diskLink(source: Said | undefined, context: Context): Link {
  const device = source?.value.replace(/^\/dev\//, "") ?? "";
  const named = /^(PART)?(UUID|LABEL)=|^disk\/by-(part)?(uuid|label)/.test(device) ? [] : namedDiskWays(device);
  return {
    kind: "disk",
    what: named.length > 0 ? `the root's disk (${source?.value}, says ${source?.from})` : "the root's disk",
    ways: named.length > 0 ? named : diskWays(),
    // A name in fstab is often left from the machine that built the image, so it doesn't narrow this.
    needs: () => [
      ...hardwareNeeds(mayBeFlash(device, context) ? ["disk", "flash"] : ["disk"], context),
      ...(named.length > 0 || context.system.image.raw?.partition
        ? []
        : hiddenLayerNeeds(context.system.image, MAPPED.test(device))),
    ],
  };
}

/** A UUID, a label or a volume's name doesn't show the layers below it. One can be there if the image has its tool. */
function hiddenLayerNeeds(image: Image, isMapped: boolean): Need[] {
  return [
    ...(isMapped || hasProgram(image, "lvm") ? [...matching("dm_*"), ...RAID] : []),
    ...(hasProgram(image, "mdadm") ? RAID : []),
    ...(hasProgram(image, "cryptsetup") ? guessed(USUAL_CRYPT) : []),
  ];
}

function networkLink(context: Context): Link {
  const needs = (): Need[] => hardwareNeeds(["network"], context);
  return { kind: "network", what: "the network card that the root is behind", ways: networkWays(), needs };
}

function virtioLink(): Link {
  return {
    kind: "disk",
    what: "the virtio bus that the root is behind",
    ways: [[part("virtio transport", { isHardware: true })]],
    needs: () => may("virtio_pci", "virtio_mmio", "virtio_ccw"),
  };
}

function hardwareNeeds(kinds: readonly Fallback[], context: Context): Need[] {
  return fallbackNeeds([...kinds, "bus", ...(isForBoards(context) ? ["board" as const] : [])], context);
}

function fallbackNeeds(kinds: readonly Fallback[], { catalog }: Context): Need[] {
  const present = new Map(
    Array.from(catalog.modules.values(), ({ name, path }) => [name, placeOf(catalog, name, path)]),
  );
  return may(...kinds.flatMap((kind) => membersOf(fallbackPart(kind), present)));
}

function mayBeFlash(device: string, context: Context): boolean {
  return /^(ubi|mtd)/.test(device) || isForBoards(context);
}

/** On a PC the firmware sets up clocks, pins and power. On a board, a controller waits for their drivers. */
export function isForBoards({ catalog }: Context): boolean {
  return ![...catalog.shipped.values(), ...catalog.builtin.values()].some((path) =>
    path.startsWith("kernel/arch/x86/"),
  );
}
