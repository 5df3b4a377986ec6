import { statSync } from "node:fs";
import type { Catalog } from "../modules/catalog.ts";
import { type KernelSource, openPackageDatabase, type PackageDatabase } from "../packages/index.ts";
import { remembered } from "../support/remembered.ts";
import { shellWord, someOf } from "../support/text.ts";

type KernelInImage = Pick<Catalog, "image" | "version" | "folder" | "shipped">;

/** Gives the rule of the package manager that keeps a module of the kernel's package out, if there is one. */
export function excludingLines(catalog: Catalog): (name: string) => string | undefined {
  const packages = openPackageDatabase(catalog.image);
  const ending = /\.ko(\.\w+)?$/.exec(catalog.modules.values().next().value?.path ?? "")?.[1] ?? "";
  return (name) => packages.exclusionOf(catalog, `${catalog.shipped.get(name)}${ending}`);
}

/** Why the image lacks modules that its kernel was built with, such as "an earlier prune removed vfat from kernel 6.1". */
export function describeAbsence(catalog: Catalog, names: readonly string[], most?: number): string {
  if (catalog.image.format.isInitramfs)
    return `the initramfs was built or pruned without ${someOf(names, most)} of kernel ${catalog.version}`;
  const ruleOf = excludingLines(catalog);
  const byCause = new Map<string | undefined, string[]>();
  for (const name of names) remembered(byCause, ruleOf(name), () => []).push(name);
  return Array.from(byCause, ([rule, lost]) =>
    rule
      ? `${rule} keeps ${someOf(lost, most)} out of kernel ${catalog.version}, and will at each upgrade`
      : `an earlier prune removed ${someOf(lost, most)} from kernel ${catalog.version}`,
  ).join("; ");
}

/**
 * How to get lost modules back. It ends in a command to paste, which asks for `words` if the names are too many.
 * A caller that asks about many modules passes one `packages`, which then reads its records once.
 */
export function restoreAdvice(
  catalog: KernelInImage,
  names: readonly string[],
  words: readonly string[] = names,
  packages = openPackageDatabase(catalog.image),
): string {
  const { image } = catalog;
  const holder = image.mounts.find(({ point }) => point === "/usr") ?? image.raw;
  if (holder?.verity || holder?.live) {
    const flags = words[0]?.startsWith("--") ? words : ["--keep", words.join(",")];
    return `build the image again, as it can't be changed, and give the prune ${flags.map(shellWord).join(" ")}`;
  }
  const { preparation, files } = sourcesOf(catalog, names, packages);
  return `${preparation ? `${preparation}, and ` : ""}bring ${names.length > 1 ? "them" : "it"} back with: ${restoreCommand(targetOf(image), words, files)}`;
}

const MOST_PACKAGES = 8;

/** Where each module is a package of its own, a restore takes several. */
function sourcesOf(
  catalog: KernelInImage,
  names: readonly string[],
  packages: PackageDatabase,
): { preparation?: string; files: string[] } {
  const sourceOf = (name = ""): KernelSource => packages.sourceOf(catalog, catalog.shipped.get(name));
  const { preparation, file, further } = sourceOf(names[0]);
  if (!further) return { preparation, files: [file] };
  const sources = names.slice(0, 8 * MOST_PACKAGES).map(sourceOf);
  const files = [...new Set(sources.flatMap((each) => [each.file, ...(each.further ?? [])]))];
  if (files.length > MOST_PACKAGES || names.length > sources.length)
    return { preparation: "get the unpruned image as FILE", files: ["FILE"] };
  return { preparation: preparation && preparation + (files.length > 1 ? ", get the others likewise" : ""), files };
}

/** The command that lifts kmodtrim's own block for some modules. */
export function liftCommand(image: KernelInImage["image"], names: readonly string[]): string {
  return restoreCommand(targetOf(image), names);
}

function targetOf(image: KernelInImage["image"]): { path: string; flags: readonly string[] } {
  return { path: image.name === "standard input" ? "-" : image.name, flags: image.flags };
}

/** A file image is replaced by its result. */
export function restoreCommand(
  { path, flags = [] }: { path: string; flags?: readonly string[] },
  words: readonly string[],
  from: string | readonly string[] = [],
): string {
  const asPath = (text: string): string => text.replace(/^-./, "./$&");
  const isFolder = path !== "-" && statSync(path, { throwIfNoEntry: false })?.isDirectory();
  return [
    ...["kmodtrim", "restore", asPath(path), ...words],
    ...[from].flat().flatMap((source) => ["--from", asPath(source)]),
    ...flags,
    ...(isFolder ? [] : ["-o", asPath(path)]),
  ]
    .map(shellWord)
    .join(" ");
}
