import type { Image } from "../../image/image.ts";
import { localTrees, treeFiles, treeStem } from "../../modules/device-trees.ts";
import { moduleFolders } from "../../modules/kernels.ts";
import { baseName } from "../../support/file-names.ts";
import { existing, matchingPaths } from "../files/find.ts";
import type { Named, Setup } from "./setup.ts";

/** kernel-install copies the tree that this file names into each new loader entry. */
const KERNEL_INSTALL = "/etc/kernel/devicetree";

export function readNamedBoards(image: Image, setups: readonly Setup[]): Named[] {
  const byName = (name: string, from: string): Named => {
    const trees = [...localTrees(image).values(), ...treeFiles(image, moduleFolders(image).kernels)];
    const paths = trees.filter((path) => /\.dtb$/i.test(path) && treeStem(path) === treeStem(name));
    return { name, place: { from }, paths: existing(image, paths) };
  };
  // flash-kernel links this to the tree that it installed, and its boot scripts fall back on the link.
  const linked = existing(image, ["/boot/dtb"]);
  return [
    ...setups.flatMap(({ boards }) => boards),
    ...flashKernelTrees(image, configuredMachine(image)).map((name) => byName(name, MACHINE_FILE)),
    ...linked.map((path) => ({ name: path, place: { from: "/boot/dtb" }, paths: [path] })),
    ...(image.readText(KERNEL_INSTALL)?.match(/^[^#\s]\S*/gm) ?? []).map((name) => byName(name, KERNEL_INSTALL)),
  ];
}

const MACHINE_FILE = "/etc/flash-kernel/machine";
const DATABASES = ["/etc/flash-kernel/db", "/usr/share/flash-kernel/db/*.db"];
const PROBES = ["/etc/flash-kernel/dtb-probe", "/usr/share/flash-kernel/dtb-probe"];

/** The names of the trees that flash-kernel's database has for machines, which it knows by their trees' `model`. */
export function flashKernelTrees(image: Image, machines: readonly string[]): string[] {
  const entries = DATABASES.flatMap((glob) => matchingPaths(image, glob)).flatMap((path) =>
    (image.readText(path) ?? "").split(/\n\s*\n/),
  );
  const field = (entry: string, name: string): string[] =>
    entry.split("\n").flatMap((line) => (line.startsWith(`${name}:`) ? [line.slice(name.length + 1).trim()] : []));
  return machines.flatMap((machine) => {
    const [id] = entries
      .filter((entry) => field(entry, "Machine").includes(machine))
      .flatMap((entry) => field(entry, "DTB-Id"));
    if (!id?.startsWith("!")) return id ? [id] : [];
    // A script picks the tree, so each that it mentions counts.
    return PROBES.flatMap((folder) => treesMentioned(image.readText(`${folder}/${baseName(id.slice(1))}`) ?? ""));
  });
}

export function configuredMachine(image: Image): string[] {
  const machine = image.readText(MACHINE_FILE)?.trim();
  return machine ? [machine] : [];
}

export function treesMentioned(text: string): string[] {
  return text.match(/(?<![\w+.-])[\w+.-]+\.dtb\b/gi) ?? [];
}
