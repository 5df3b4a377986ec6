import type { Image, Shrunk, ShrunkPartition } from "../../image/image.ts";
import { hasProgram } from "../../image/programs.ts";
import { baseName } from "../../support/file-names.ts";
import { MIB } from "../../support/limits.ts";
import { megabytes, plural } from "../../support/text.ts";
import type { Warn } from "../../support/warnings.ts";
import { lastOf } from "../../syntax/ini.ts";
import { valueAt, type Yaml } from "../../syntax/yaml.ts";
import { systemdProgram } from "../../system/init.ts";
import type { System } from "../../system/system.ts";
import { type Room, roomOn, type Upgrade } from "./room.ts";
import { bootScripts } from "./scripts.ts";

/** Says whether a shrunk partition grows again on the device, and warns if a kernel upgrade will find no room. */
export function adviseOnShrunk(system: System, shrunk: Shrunk, upgrade: Upgrade, warn: Warn): string[] {
  const { partition } = shrunk;
  const growth = partition && growthOf(system, partition);
  const lack = !growth?.grows && lackOf(shrunk, roomOn(system.image, partition, upgrade));
  if (lack) {
    warn(
      "no-upgrade-room",
      `--shrink leaves ${shrunk.name} no room for a kernel upgrade: ${lack}, or grow the filesystem on the device`,
    );
  }
  return growth ? [growth.note] : [];
}

/** dpkg runs as root, so it has the reserved blocks too. */
function lackOf({ freeBytes, freeInodes }: Shrunk, { bytes, inodes }: Room): string | undefined {
  if (freeBytes < bytes)
    return `${megabytes(freeBytes)} is free and it needs about ${megabytes(bytes)}; give --shrink=${Math.ceil(bytes / MIB)}M`;
  if (freeInodes < inodes) return `it has only ${plural(freeInodes, "free inode")}; give a larger margin`;
  return undefined;
}

/** Something in the image that enlarges the partition, its filesystem or both at boot. */
interface Grower {
  name: string;
  partition?: boolean;
  filesystem?: boolean;
}

const GROW_FILESYSTEM = 1n << 59n;
const REPART_TYPES: Record<string, RegExp> = {
  "0fc63daf-8483-4772-8e79-3d69d8477de4": /^(linux-generic)?$/,
  "4f68bce3-e8cd-4db1-96e7-fbcaf984b709": /^root(-x86-64)?$/,
  "44479540-f297-41b2-9af7-d131d5f0458a": /^root(-x86)?$/,
  "b921b045-1df0-41c3-af44-4c6f280d3fae": /^root(-arm64)?$/,
  "69dad710-2ce4-4e3c-b16c-21a1d49abed3": /^root(-arm)?$/,
  "72ec70a6-cf74-40e6-bd49-4bda08e8f224": /^root(-riscv64)?$/,
  "8484680c-9521-48c6-9c11-b0720656f69e": /^usr(-x86-64)?$/,
  "b0e01050-ee5f-4390-949a-9101b17104e9": /^usr(-arm64)?$/,
  "4d21b016-b534-45c2-a9fb-5c16e091fd2d": /^var$/,
  "933ac7e1-2eb4-4f13-b844-0e14e2aef915": /^home$/,
  "3b8f8425-20e0-4f3b-907f-1a25a76f98e8": /^srv$/,
};
const INITRAMFS_SCRIPTS = "/usr/share/initramfs-tools/scripts";

/** Whether the image fills a larger card at its first boot, and a sentence that says by what, or how to arrange it. */
export function growthOf(system: System, shrunk: ShrunkPartition): { grows: boolean; note: string } {
  const commandLine = system
    .bootLines()
    .flatMap(({ text, place }) => (baseName(place.from) === "cmdline.txt" ? text.split(/\s+/) : []));
  const growers = [
    ...repart(system, shrunk),
    ...growfs(system, shrunk),
    // These enlarge one partition, and a logical one has no room until its extended partition is enlarged too.
    ...(shrunk.point === "/" ? [...cloud(system), ...raspberryPi(system.image, commandLine)] : []).map((grower) =>
      shrunk.isLogical ? { ...grower, partition: false } : grower,
    ),
    ...scripts(system, shrunk, commandLine),
  ];
  const partition = growers.find((grower) => grower.partition)?.name;
  const filesystem = growers.find((grower) => grower.filesystem)?.name;
  const which = `partition ${shrunk.number}`;
  if (partition && filesystem) {
    const how = partition === filesystem ? "and its filesystem" : `and ${filesystem} its filesystem`;
    return { grows: true, note: `the image grows again at its first boot: ${partition} enlarges ${which}, ${how}` };
  }
  const lack = partition
    ? `${partition} enlarges ${which}, but nothing was found that enlarges its filesystem`
    : filesystem
      ? `${filesystem} enlarges the filesystem, but nothing was found that enlarges ${which}`
      : `nothing was found that enlarges ${which} or its filesystem`;
  const steps = [!partition && partitionAdvice(system, shrunk), !filesystem && filesystemAdvice(system, shrunk)];
  const advice = steps.filter(Boolean).join(", and ");
  return { grows: false, note: `the image does not grow at its first boot: ${lack}; to arrange that, ${advice}` };
}

const hasAny = (image: Image, ...paths: string[]): boolean => paths.some((path) => image.lstat(path));

/** systemd-repart pairs the files of one type with the partitions of that type, both in order. */
function repart(system: System, { gpt }: ShrunkPartition): Grower[] {
  if (!gpt || !hasProgram(system.image, "systemd-repart") || system.units().isMasked("systemd-repart.service"))
    return [];
  const own = system.partitionDefinitions().filter((settings) => {
    const type = lastOf(settings, "type")?.value.toLowerCase() ?? "";
    return settings.length > 0 && (type === gpt.type || REPART_TYPES[gpt.type]?.test(type));
  })[gpt.earlier];
  const most = own && lastOf(own, "sizemaxbytes")?.value;
  return own ? [{ name: most ? `systemd-repart (up to ${most})` : "systemd-repart", partition: true }] : [];
}

function growfs(system: System, { point, gpt }: ShrunkPartition): Grower[] {
  const unit = point === "/" ? "systemd-growfs-root.service" : "systemd-growfs@.service";
  if (!systemdProgram(system) || system.units().isMasked(unit)) return [];
  const line = system.fstab().find(({ target }) => target.replace(/(.)\/+$/, "$1") === point);
  if (line)
    return line.options.split(",").includes("x-systemd.growfs") ? [{ name: "x-systemd.growfs", filesystem: true }] : [];
  // The attribute counts only where systemd mounts the partition by its type.
  const isFoundByType = gpt && REPART_TYPES[gpt.type]?.test("linux-generic") === false;
  return isFoundByType && gpt.attributes & GROW_FILESYSTEM
    ? [{ name: "the GPT's grow-fs flag", filesystem: true }]
    : [];
}

function cloud(system: System): Grower[] {
  const { image } = system;
  const isDisabled = hasAny(image, "/etc/growroot-disabled");
  const isGrown = hasAny(image, "/etc/growroot-grown", "/var/lib/cloud/instance/root-grown");
  const hasGrowroot = hasAny(image, `${INITRAMFS_SCRIPTS}/local-bottom/growroot`);
  const growroot = { name: "cloud-initramfs-growroot", partition: hasGrowroot && !isDisabled && !isGrown };
  const files = system.cloudInit().map(({ yaml }) => yaml());
  const setting = (key: string): Yaml | undefined => files.map((file) => valueAt(file, key)).findLast(Boolean);
  const modules = ["init", "config", "final"].flatMap((stage) => setting(`cloud_${stage}_modules`)?.children ?? []);
  const runs = (module: string): boolean => modules.some((each) => (each.children[0] ?? each).text === module);
  const isTurnedOff = (value?: Yaml): boolean => /^(false|no|off)$/i.test(value?.text ?? "");
  const isModeOff = isTurnedOff(valueAt(setting("growpart"), "mode"));
  const partition = runs("growpart") && hasProgram(image, "growpart") && !isDisabled && !isModeOff;
  const filesystem = runs("resizefs") && !isTurnedOff(setting("resize_rootfs"));
  return [growroot, { name: "cloud-init", partition, filesystem }];
}

/** Raspberry Pi OS enlarges the partition when cmdline.txt asks, and leaves the filesystem to a service. */
function raspberryPi(image: Image, commandLine: readonly string[]): Grower[] {
  const asks = (word: string): boolean =>
    word === "resize"
      ? hasAny(image, `${INITRAMFS_SCRIPTS}/local-premount/resize_early`)
      : /^init=.*\/(init_resize\.sh|raspberrypi-sys-mods\/firstboot)$/.test(word) && hasAny(image, word.slice(5));
  return commandLine.filter(asks).map((word) => ({ name: `${word} in cmdline.txt`, partition: true }));
}

/** Armbian, DietPi and most others have a script, which is known by the programs that it runs. */
function scripts(system: System, { point }: ShrunkPartition, commandLine: readonly string[]): Grower[] {
  const isOwn = (text: string): boolean =>
    point === "/" || (point !== undefined && text.split(/[\s"'=]/).includes(point));
  const isTurnedOff = (text: string): boolean =>
    text.includes(".no_rootfs_resize") && hasAny(system.image, "/root/.no_rootfs_resize");
  return bootScripts(system, commandLine)
    .filter(({ text }) => isOwn(text) && !isTurnedOff(text))
    .map(({ name, text }) => {
      const filesystem = /\b(resize2fs|systemd-growfs)\b/.test(text);
      const partition = /\b(growpart|resizepart)\b/.test(text) || (filesystem && /\b(s?fdisk|sgdisk)\b/.test(text));
      return { name, partition, filesystem };
    });
}

function partitionAdvice(system: System, { gpt, point, isLogical }: ShrunkPartition): string {
  if (gpt && systemdProgram(system)) {
    const install = hasProgram(system.image, "systemd-repart") ? "" : "install systemd-repart, ";
    const files = gpt.earlier === 0 ? "a .conf file" : `each of ${plural(gpt.earlier + 1, ".conf file")}`;
    return `${install}put the lines [Partition] and Type=${gpt.type} in ${files} in /etc/repart.d`;
  }
  if (point === "/" && !isLogical && hasAny(system.image, INITRAMFS_SCRIPTS)) return "install cloud-initramfs-growroot";
  const which = isLogical ? "the extended partition and then on this one" : "the partition";
  return `run growpart (from cloud-guest-utils) on ${which} at boot`;
}

function filesystemAdvice(system: System, { point }: ShrunkPartition): string {
  if (!systemdProgram(system)) return "run resize2fs on the filesystem at boot";
  return `add x-systemd.growfs to the options of ${point ?? "its line"} in /etc/fstab`;
}
