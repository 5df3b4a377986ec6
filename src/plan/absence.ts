import { statSync } from "node:fs";
import type { Catalog } from "../modules/catalog.ts";
import { type KernelPackage, kernelPackages } from "../packages/dpkg/kernel-packages.ts";
import { pathExcludes } from "../packages/dpkg/path-exclude.ts";
import { shellWord, someOf } from "../support/text.ts";
import { placeText } from "../syntax/lines.ts";

type KernelInImage = Pick<Catalog, "image" | "version" | "folder" | "shipped">;

const packagesByCatalog = new WeakMap<KernelInImage, KernelPackage[]>();

/** The packages that may have a lost module, the likeliest first. One that still lists it is sure. */
function packagesFor(catalog: KernelInImage, name: string): KernelPackage[] {
  const packages = packagesByCatalog.get(catalog) ?? kernelPackages(catalog.image, catalog);
  packagesByCatalog.set(catalog, packages);
  const sure = packages.find(({ paths }) => paths.has(catalog.shipped.get(name) ?? ""));
  return sure ? [sure] : packages.filter(({ isPruned }, index) => isPruned || index === 0);
}

/** Gives the place of the `path-exclude` line that keeps a module of the kernel's package out, if there is one. */
export function excludingLines(catalog: Catalog): (name: string) => string | undefined {
  const excludeOf = pathExcludes(catalog.image);
  const ending = /\.ko(\.\w+)?$/.exec(catalog.modules.values().next().value?.path ?? "")?.[1] ?? "";
  return (name) => {
    const [{ folder = `/lib/modules/${catalog.version}` } = {}] = packagesFor(catalog, name);
    const place = excludeOf(`${folder}/${catalog.shipped.get(name)}${ending}`);
    return place && placeText(place);
  };
}

/** Why the image lacks modules that its kernel was built with, such as "an earlier prune removed vfat from kernel 6.1". */
export function describeAbsence(catalog: Catalog, names: readonly string[], most?: number): string {
  if (catalog.image.format.isInitramfs)
    return `the initramfs was built or pruned without ${someOf(names, most)} of kernel ${catalog.version}`;
  const lineOf = excludingLines(catalog);
  const byCause = new Map<string | undefined, string[]>();
  for (const name of names) {
    const place = lineOf(name);
    byCause.set(place, [...(byCause.get(place) ?? []), name]);
  }
  return Array.from(byCause, ([place, lost]) =>
    place
      ? `dpkg's path-exclude at ${place} keeps ${someOf(lost, most)} out of kernel ${catalog.version}, and will at each upgrade`
      : `an earlier prune removed ${someOf(lost, most)} from kernel ${catalog.version}`,
  ).join("; ");
}

/** How to get lost modules back. It ends in a command to paste, which asks for `words` if the names are too many. */
export function restoreAdvice(
  catalog: KernelInImage,
  names: readonly string[],
  words: readonly string[] = names,
): string {
  const { image } = catalog;
  const { preparation, file } = sourceOf(catalog, packagesFor(catalog, names[0] ?? ""));
  const target = { path: image.name === "standard input" ? "-" : image.name, partition: image.raw?.partition };
  return `${preparation}bring ${names.length > 1 ? "them" : "it"} back with: ${restoreCommand(target, words, file)}`;
}

function sourceOf({ image, version }: KernelInImage, packages: KernelPackage[]): { preparation: string; file: string } {
  const [first, ...others] = packages;
  if (!first) {
    const file = `linux-image-${version}.deb`;
    return { preparation: `save the kernel's package as ${file} (an unpruned image serves too), and `, file };
  }
  // As apt names it.
  const file = `${first.name}_${first.version.replace(":", "%3a")}_${first.architecture}.deb`;
  const cached = `/var/cache/apt/archives/${file}`;
  if (image.format.isInPlace && image.lstat(cached)?.type === "file" && others.length === 0)
    return { preparation: "", file: image.describe(image.locate(cached)) };
  const architecture = first.architecture === "all" ? "" : `:${first.architecture}`;
  const download = `apt-get download ${shellWord(`${first.name}${architecture}=${first.version}`)}`;
  const rest = others.length > 0 ? ` (some modules are in ${someOf(others.map(({ name }) => name))} instead)` : "";
  return { preparation: `fetch the kernel's package with \`${download}\`${rest}, and `, file };
}

/** A file image is replaced by its result. */
export function restoreCommand(
  { path, partition }: { path: string; partition?: number },
  words: readonly string[],
  from: string,
): string {
  const asPath = (text: string): string => text.replace(/^-./, "./$&");
  const isFolder = path !== "-" && statSync(path, { throwIfNoEntry: false })?.isDirectory();
  return [
    ...["kmodtrim", "restore", asPath(path), ...words, "--from", asPath(from)],
    ...(partition === undefined ? [] : ["--partition", String(partition)]),
    ...(isFolder ? [] : ["-o", asPath(path)]),
  ]
    .map(shellWord)
    .join(" ");
}
