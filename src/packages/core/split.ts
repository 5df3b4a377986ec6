// Yocto and OpenWrt spread a kernel's modules over many small packages, and Fedora over a few.
import type { Image } from "../../image/image.ts";
import type { Kernel } from "../../modules/kernels.ts";
import { MODULE_FILE, moduleName } from "../../modules/names.ts";
import { readRemoved, writeRemoved } from "../../modules/removed.ts";
import { remembered } from "../../support/remembered.ts";
import type { InstalledPackage, KernelSource } from "./database.ts";
import type { Edit, ListedPackage, Records } from "./records.ts";

/** Yocto names each after its one module and, unless told not to, the kernel's version. */
export const YOCTO_MODULE = /(?:^|-)kernel(?:-.+)?-module-/;

export const isModule = (path: string): boolean => MODULE_FILE.test(path);

/** The package that is named after the module at `path`, if there is one. */
export function namesakeOf<P extends { name: string }>(
  packages: readonly P[],
  { version }: Kernel,
  path: string,
): P | undefined {
  const [module, suffix] = [moduleName(path), version].map((word) => word.toLowerCase().replaceAll("_", "-"));
  const ends = [`-module-${module}-${suffix}`, `-module-${module}`];
  return packages.find(({ name }) => YOCTO_MODULE.test(name) && ends.some((end) => name.endsWith(end)));
}

/** Where to get a lost module that has a small package, with all such packages that it lacks. */
export function splitSource<P extends ListedPackage>(
  image: Image,
  packages: readonly P[],
  { sourceOf }: Records<P>,
  kernel: Kernel,
  path: string,
): KernelSource | undefined {
  const known = packages.flatMap(({ name, absent = [] }) => absent.map((each) => ({ owner: name, path: each })));
  const removed = [...readRemoved(image), ...known].filter(
    (each) => each.path.includes(`/modules/${kernel.version}/`) && isModule(each.path),
  );
  const noted = removed.find((each) => moduleName(each.path) === moduleName(path))?.owner;
  const owner = packages.find(({ name }) => name === noted) ?? namesakeOf(packages, kernel, path);
  if (!owner) return undefined;
  const owners = new Set(removed.map((each) => each.owner));
  const isKernelsOwn = (paths: readonly string[]): boolean =>
    paths.some((each) => each.endsWith(`/${kernel.version}/modules.order`)) && paths.some(isModule);
  const lacking = packages.filter(
    ({ name, paths }) => owners.has(name) || (YOCTO_MODULE.test(name) ? !paths.some(isModule) : isKernelsOwn(paths)),
  );
  const further = dependenciesAmong(lacking)(owner).map((each) => sourceOf(each, kernel).file);
  return { ...sourceOf(owner, kernel, path), further };
}

/** Notes whose modules go, where neither the records, the package's name nor the kernel's own package would tell. */
export function noteRemoved(
  image: Image,
  packages: readonly ListedPackage[],
  edits: readonly Edit<ListedPackage>[],
): void {
  const forgets = ({ name, paths, absent }: ListedPackage): boolean =>
    !absent && !YOCTO_MODULE.test(name) && !paths.some((path) => path.endsWith("/modules.order"));
  const installed = new Set(packages.map(({ name }) => name));
  const earlier = readRemoved(image).filter(({ owner }) => installed.has(owner));
  const now = edits.flatMap(({ package: each, dropped }) =>
    forgets(each) ? [...dropped].filter(isModule).map((path) => ({ owner: each.name, path })) : [],
  );
  writeRemoved(image, [...earlier.filter(({ path }) => !image.lstat(path)), ...now]);
}

/** Those of some packages that another depends on, itself or through them. */
export function dependenciesAmong<P extends InstalledPackage>(packages: readonly P[]): (from: P) => P[] {
  const providers = new Map<string, P[]>();
  for (const each of packages)
    for (const name of [each.name, ...(each.provides ?? [])]) remembered(providers, name, () => []).push(each);
  return (from) => {
    const found = new Set([from]);
    for (const { depends = [] } of found)
      for (const name of depends) for (const each of providers.get(name) ?? []) found.add(each);
    return [...found].slice(1);
  };
}
