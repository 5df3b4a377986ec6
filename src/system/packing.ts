import type { Kernel } from "../modules/kernels.ts";
import { parseKernelParameters } from "../syntax/boot-loaders/kernel-parameters.ts";
import { BOOTC, PREPARE_ROOT } from "./boot/deployments.ts";
import { matchingPaths, textFiles } from "./files/find.ts";
import { hasInit } from "./init.ts";
import { initramfsFiles } from "./initramfs-files.ts";
import { rootStatements } from "./root-statements.ts";
import type { System } from "./system.ts";

/** A file which shows that the root is yet to be packed. */
export interface PackingSign {
  from: string;
  /** Completes "it shows that the root ...". */
  shows: string;
}

const inEtcAndUsr = (glob: string): string[] => [`/etc/${glob}`, `/usr/lib/${glob}`];

const namesRoot = ({ text }: { text: string }): boolean =>
  parseKernelParameters(text).some(({ name }) => name === "root");

/** The first sign of a layout that neither the root nor the user describes. */
export function unseenPacking(system: System, kernel: Kernel): PackingSign | undefined {
  const { image } = system;
  if (image.format.isInitramfs || image.raw?.partition !== undefined) return undefined;
  const [sealing, building] = [sealingSign(system), buildingSign(system, kernel)];
  if (!(sealing ?? building) || !hasInit(system) || image.stat("/etc/initrd-release")) return undefined;
  const partitions = system.partitions();
  if (partitions.some(({ isGiven }) => isGiven) || system.unifiedImages().length > 0) return undefined;

  const roots = rootStatements(system, kernel, []);
  const isSealed = roots.some(({ verity, usr }) => verity ?? usr?.verity) || partitions.some(({ verity }) => verity);
  // That the image is a filesystem says nothing of the partition that it will go into.
  const isTold =
    system.bootLines().some(namesRoot) ||
    roots.some(({ source, type, usr, live, remote }) => source ?? usr ?? live ?? remote ?? (type && !type.isOwn));
  if (isSealed || (isTold && system.bootLines().some(({ isGiven }) => isGiven))) return undefined;
  return sealing ?? (isTold ? undefined : building);
}

function sealingSign({ image }: System): PackingSign | undefined {
  const transfers = textFiles(image, ...inEtcAndUsr("sysupdate.d/*"));
  const from =
    transfers.find(({ text }) => /^\s*MatchPartitionType\s*=.*-verity/m.test(text))?.path ??
    inEtcAndUsr("verity.d/*.crt").flatMap((glob) => matchingPaths(image, glob))[0];
  return from === undefined ? undefined : { from, shows: "may be put under dm-verity" };
}

function buildingSign(system: System, { folder }: Kernel): PackingSign | undefined {
  const { image } = system;
  const first = (...paths: string[]): string | undefined => paths.find((path) => image.lstat(path));
  const sign = (from: string | undefined, shows: string): PackingSign | undefined =>
    from === undefined ? undefined : { from, shows };
  const asksForUki = (): string | undefined =>
    first(...inEtcAndUsr("kernel/uki.conf")) ??
    textFiles(image, ...inEtcAndUsr("kernel/install.conf")).find(({ text }) => /^\s*layout=["']?uki/m.test(text))?.path;
  const awaitsEsp = image.stat(`${folder}/vmlinuz`) && initramfsFiles(system).length === 0;
  const isOstrees = image.realPath("/etc") === "/usr/etc" || image.lstat("/ostree")?.target;
  return (
    sign(first("/usr/lib/clock-epoch"), "is built by mkosi") ??
    sign(awaitsEsp ? first("/efi") : undefined, "will get its boot files later") ??
    sign(asksForUki(), "will boot from a unified kernel image") ??
    sign(isOstrees && !first(...PREPARE_ROOT, BOOTC) ? first("/ostree", "/usr/etc") : undefined, "is an ostree commit")
  );
}
