import type { Image } from "../../image/image.ts";
import { type Catalog, isBuiltIn } from "../../modules/catalog.ts";
import { moduleFiles, moduleFolders } from "../../modules/kernels.ts";
import { type Drivers, leadsThere, ROOT_RULES } from "../../modules/root-ways.ts";
import type { Context } from "../../needs/index.ts";
import { restoreAdvice } from "../../plan/absence.ts";
import { type Link, rootChains } from "../../plan/root/chain.ts";
import { driversAmong, driversEver, isReached, judgedLinks, nearestMissing } from "../../plan/root/drivers.ts";
import { MachineEvidence } from "../../plan/root/machine-evidence.ts";
import type { References } from "../../selection/active/references.ts";
import { hasEvidence } from "../../selection/merge.ts";
import type { Selection } from "../../selection/stored.ts";
import { someOf } from "../../support/text.ts";
import { hasInit, runsFromMemory } from "../../system/init.ts";
import { initramfsesOf, unifiedKernelImages } from "../../system/initramfs-files.ts";
import { type Finding, isFinding, type Verdict } from "./finding.ts";
import { initramfsFileFaults, REBUILD } from "./initramfs-file.ts";

/** The drivers that can be loaded in each place. */
interface Places {
  root: Drivers;
  ever: Drivers;
  initramfses: { path: string; drivers: Drivers }[];
}

/** Whether the kernel can reach its root: with what the initramfs has now, and with what its next rebuild will find. */
export async function checkRoot(context: Context, selection: Selection, references: References): Promise<Verdict[]> {
  const { system, catalog, warn } = context;
  if (!hasInit(system) || runsFromMemory(system)) return [];
  const found = await initramfsesOf(system, catalog, warn);
  const opened = found.flatMap(({ path, files }) => (files ? [{ path, files }] : []));
  const places: Places = {
    root: loadable(catalog, [...catalog.modules.keys()]),
    ever: driversEver(catalog),
    initramfses: opened.map(({ path, files }) => ({
      path,
      drivers: loadable(catalog, heldModules(files.image, catalog)),
    })),
  };
  const evidence = new MachineEvidence(selection, references, catalog);
  const files = opened.map((each) => each.files);
  const perChain = rootChains(context, files, evidence.loaded).map((chain) => {
    const links = judgedLinks(chain, places.ever, evidence);
    const faults = links.flatMap((link) => linkFaults(link, places, catalog));
    if (faults.length > 0) return faults;
    return [
      ...(hasEvidence(selection) || evidence.isComplete
        ? []
        : links.flatMap((link) => narrowness(link, places, catalog))),
      ...(found.length === 0 && !system.image.format.isInitramfs ? withoutInitramfs(links, context) : []),
    ];
  });
  const errors = (verdicts: Verdict[]): number =>
    verdicts.filter((each) => isFinding(each) && each.severity === "error").length;
  const [best = []] = perChain.sort((a, b) => errors(a) - errors(b));
  const ofFiles = await Promise.all(found.map((each) => initramfsFileFaults(system.image, catalog.version, each)));
  return [...ofFiles.flat(), ...best];
}

function heldModules(initramfs: Image, { version }: Catalog): string[] {
  const own = moduleFolders(initramfs).kernels.filter((kernel) => kernel.version === version);
  if (own.length > 0) return own.flatMap((kernel) => moduleFiles(initramfs, kernel).map(({ name }) => name));
  // One made by hand may keep them anywhere, and load them with insmod.
  const isOthers = (path: string): boolean => /\/lib\/modules\/\d[^/]*\//.test(path);
  return moduleFiles(initramfs, { version, folder: "/" }).flatMap(({ name, file }) => (isOthers(file) ? [] : [name]));
}

/** A module is of use only with its dependencies, and a filesystem with the checksum that it asks for as it mounts. */
function loadable(catalog: Catalog, names: readonly string[]): Drivers {
  const drivers = driversAmong(catalog, names);
  const hasChecksum = [...drivers.keys()].some((name) => /^crc32c_|^crc32_(ce|arm|mips|vx)/.test(name));
  const hadChecksum = [...catalog.shipped.keys()].some((name) => name.startsWith("crc32c_"));
  const lacksChecksum = (name: string): boolean =>
    catalog.config.linesFor("softdep", name).some(({ targets }) => targets.some((target) => target.endsWith("crc32c")));
  const useless = names.filter(
    (name) =>
      !catalog.dependencies(name).every((dependency) => drivers.has(dependency)) ||
      (hadChecksum && !hasChecksum && lacksChecksum(name)),
  );
  for (const name of useless) drivers.delete(name);
  return drivers;
}

function linkFaults(link: Link, { root, ever, initramfses }: Places, catalog: Catalog): Finding[] {
  const error = (missing: string[], message: string, fix: string): Finding => ({
    kind: "root",
    severity: "error",
    subject: missing[0] ?? link.kind,
    message,
    fix,
  });
  const lacking = initramfses.filter(({ drivers }) => !isReached(link, drivers));
  if (!isReached(link, root)) {
    const missing = nearestMissing(link, root, ever);
    const isOnlyInInitramfs = initramfses.length > lacking.length;
    const message = isOnlyInInitramfs
      ? `only the initramfs has a driver for ${link.what}, so the image stops booting when that is next rebuilt`
      : `there is no driver for ${link.what}, so the image will not boot`;
    const then = lacking.length > 0 ? `afterwards ${REBUILD}; first ` : "";
    return [error(missing, `${message}: it lacks ${examples(link, missing)}`, then + restoreAdvice(catalog, missing))];
  }
  return lacking.map(({ path, drivers }) => {
    const missing = nearestMissing(link, drivers, root);
    const message = `${path} has no driver for ${link.what} that can load, and one in the root is of no use before that is mounted`;
    return error(missing, `${message}: it lacks ${examples(link, missing)}, or what that needs`, REBUILD);
  });
}

function examples({ ways }: Link, missing: readonly string[]): string {
  return `${someOf(missing)}${ways.length > 1 ? ", for one" : ""}`;
}

/** With no record of the machine, drivers that are left only because they can't be removed are little comfort. */
function narrowness(link: Link, { root, ever }: Places, catalog: Catalog): Finding[] {
  const seldom = ROOT_RULES.seldom.split(" ");
  const without = (drivers: Drivers, isLeftOut: (name: string) => boolean): Drivers =>
    new Map([...drivers].filter(([name]) => !isLeftOut(name)));
  const usual = without(root, (name) => seldom.includes(name));
  const builtIn = without(root, (name) => !isBuiltIn(catalog, name));
  const left = link.ways.filter((way) => leadsThere(way, usual));
  const lost = link.ways.filter((way) => !leadsThere(way, usual) && leadsThere(way, ever));
  if (link.kind === "filesystem" || lost.length === 0 || left.some((way) => !leadsThere(way, builtIn))) return [];
  const missing = nearestMissing(
    { ...link, ways: lost },
    usual,
    without(ever, (name) => seldom.includes(name)),
  );
  if (missing.length === 0) return [];
  const rest = left.length > 0 ? "what is built in" : someOf(seldom);
  return [
    {
      kind: "root",
      severity: "warning",
      subject: missing[0] as string,
      message: `only ${rest} is left for ${link.what}, so a machine that needs ${someOf(missing)} will not boot`,
      fix: restoreAdvice(catalog, missing),
    },
  ];
}

function withoutInitramfs(links: readonly Link[], { system, catalog }: Context): Verdict[] {
  const modular = links.filter((link) => !isReached(link, catalog.builtin));
  if (modular.length === 0) return [];
  const what = modular.map((link) => link.what).join(" and ");
  // Where the kernel is elsewhere, so may its initramfs be.
  const hasKernel = system.image
    .list("/boot")
    .some((name) => /^(vmlinu[xz]|z?Image)/.test(name) && name.includes(catalog.version));
  if (!hasKernel || unifiedKernelImages(system).length > 0)
    return [{ kind: "root", message: `that the initramfs has the drivers for ${what}: /boot has none to open` }];
  return [
    {
      kind: "root",
      severity: "warning",
      subject: "/boot",
      message: `/boot has this kernel but no initramfs, and it can't boot without one: the drivers for ${what} are modules`,
      fix: "make one, as with update-initramfs -c -k all, unless the boot loader brings its own",
    },
  ];
}
