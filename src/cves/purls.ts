import { type InstalledPackage, osRelease } from "../packages/index.ts";
import { sortedSet } from "../support/text.ts";
import type { System } from "../system/system.ts";

const TYPES: Record<string, string> = { dpkg: "deb", pacman: "alpm" };
const OF_A_KERNEL = /^(linux|kernel)(?!.*-(headers|devel?|kbuild|tools|dbg|firmware|source|support)\b)/;

/** The packages that hold a kernel, and then those that only depend on them, such as linux-image-amd64. */
export function packagesOf({ packages }: System, version: string): InstalledPackage[] {
  const named = packages()
    .installed()
    .filter(({ name }) => OF_A_KERNEL.test(name));
  const isOwn = (path: string): boolean => path.includes(`/lib/modules/${version}/`) || path.endsWith(`-${version}`);
  const isOfAnother = (path: string): boolean => /\/lib\/modules\/[^/]+\/|^\/boot\/vmlinu/.test(path) && !isOwn(path);
  const candidates = named.filter((each) => each.version && !each.paths.some(isOfAnother));
  const found = new Set(
    candidates.filter(({ paths }) => paths.some((path) => isOwn(path) && !path.includes("/share/"))),
  );
  const others = named.filter(({ paths }) => paths.some(isOfAnother));
  // rpm installs several versions under one name, and each has a package of that version that depends on it.
  const needs = (each: InstalledPackage, needed: InstalledPackage): boolean =>
    each.depends?.includes(needed.name) === true &&
    (each.version === needed.version || named.filter(({ name }) => name === needed.name).length === 1);
  for (const needed of found) for (const each of candidates) if (needs(each, needed)) found.add(each);
  // A package that depends on another kernel too stands for both.
  return [...found].filter((each) => !others.some((other) => needs(each, other)));
}

/** A kernel's names as grype and trivy have them. Neither matches the name of the source package. */
export function purlsOf(system: System, version: string, packages: readonly InstalledPackage[]): string[] {
  const { manager = "" } = system.packages();
  const release = osRelease(system.image);
  const vendor = /^ID=["']?([\w.-]+)/m.exec(release)?.[1] ?? (manager === "dpkg" ? "debian" : undefined);
  const prefix = `pkg:${TYPES[manager] ?? manager}/${vendor ? `${vendor}/` : ""}`;
  const named = packages.flatMap(({ name, version: own }) => {
    const purl = (written: string): string => `${prefix}${encodeURIComponent(name)}@${encodeURIComponent(written)}`;
    const [, epoch, rest] = /^(\d+):(.*)/.exec(own) ?? [];
    // grype has a Debian package's epoch in the version, and trivy in a qualifier.
    return rest === undefined ? purl(own) : [purl(own), `${purl(rest)}?epoch=${epoch}`];
  });
  return [...sortedSet(named), `pkg:generic/linux-kernel@${encodeURIComponent(version)}`];
}
