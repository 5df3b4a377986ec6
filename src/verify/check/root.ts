import type { Image } from "../../image/image.ts";
import { type Catalog, isBuiltIn } from "../../modules/catalog.ts";
import { moduleFiles, moduleFolders } from "../../modules/kernels.ts";
import { type Drivers, leadsThere, ROOT_RULES } from "../../modules/root-ways.ts";
import type { Context } from "../../needs/index.ts";
import { restoreAdvice } from "../../plan/absence.ts";
import { type Machine, ownLinks } from "../../plan/machines.ts";
import { type Link, rootChains } from "../../plan/root/chain.ts";
import { driversAmong, driversEver, isReached, judgedLinks, nearestMissing } from "../../plan/root/drivers.ts";
import type { References } from "../../selection/active/references.ts";
import { hasEvidence } from "../../selection/merge.ts";
import type { Selection } from "../../selection/stored.ts";
import { someOf } from "../../support/text.ts";
import type { BootLine } from "../../system/boot/setup.ts";
import { OWN_SECTION } from "../../system/boot/unified-images.ts";
import { hasInit, runsFromMemory } from "../../system/init.ts";
import {
  type FoundInitramfs,
  initramfsesOf,
  type UnifiedBoot,
  unifiedBootsOf,
  unifiedKernelImages,
} from "../../system/initramfs-files.ts";
import type { System } from "../../system/system.ts";
import { type Finding, isFinding, type Verdict } from "./finding.ts";
import { fallbackFaults, storedMachines } from "./fleet.ts";
import { initramfsFileFaults, REBUILD, REBUILD_UNIFIED, refusalFaults } from "./initramfs-file.ts";

/** The drivers that can be loaded in each place. */
interface Places {
  root: Drivers;
  ever: Drivers;
  initramfses: { path: string; drivers: Drivers }[];
  /** How the initramfs gets what the root has. */
  rebuild: string;
}

/** One way to start the kernel: the command lines that count, and the initramfs images that they may come with. */
interface Start {
  lines: BootLine[];
  found: FoundInitramfs[];
  /** Set for a unified kernel image in the root. */
  unified?: string;
}

/** Whether the kernel can reach its root on each machine: with what the initramfs has now, and with what its next rebuild will find. */
export async function checkRoot(context: Context, selection: Selection, references: References): Promise<Verdict[]> {
  const { system, catalog, warn } = context;
  const strangers = ofAnotherKernel(context);
  if (!hasInit(system) || runsFromMemory(system)) return strangers;
  const [plain, unified] = [await initramfsesOf(system, catalog, warn), await unifiedBootsOf(system, catalog, warn)];
  const machines = storedMachines(context, selection, references);
  const drivers = { root: loadable(catalog, [...catalog.modules.keys()]), ever: driversEver(catalog) };
  const verdicts = [
    ...strangers,
    ...(await Promise.all(plain.map((each) => initramfsFileFaults(system.image, catalog.version, each)))).flat(),
    ...unified.flatMap(({ path, refusal }) => (refusal ? refusalFaults(path, refusal, REBUILD_UNIFIED) : [])),
    ...startsOf(system, plain, unified).flatMap((start) =>
      machines.flatMap((machine) => startFaults(start, context, drivers, machine, selection)),
    ),
  ];
  return [...new Map(verdicts.map((each) => [each.message, each])).values()];
}

/** A unified kernel image has its own line and its own initramfs, so each of its profiles must hold by itself. */
function startsOf(system: System, plain: FoundInitramfs[], unified: readonly UnifiedBoot[]): Start[] {
  const all = system.bootLines();
  const menus = all.filter(({ profile }) => profile === undefined);
  const linesOf = (from: string, index: number): BootLine[] => {
    const own = all.filter(({ place, profile }) => place.from === from && profile === index);
    // With no line of its own, it takes the boot loader's.
    return [...(own.some(({ text }) => text) ? menus.filter(({ isAddOn }) => isAddOn) : menus), ...own];
  };
  const { bundled } = system.image;
  if (bundled) {
    const given = all.filter(({ isGiven }) => isGiven);
    return bundled.commandLines.map((_, index) => ({ lines: [...linesOf(OWN_SECTION, index), ...given], found: [] }));
  }
  const starts = unified.flatMap((boot) =>
    boot.profiles.map((index) => ({
      lines: linesOf(boot.path, index),
      found: boot.files || boot.refusal ? [boot] : [],
      unified: boot.path,
    })),
  );
  if (starts.length > 0 && plain.length === 0) return starts;
  return [{ lines: starts.length > 0 ? menus : all, found: plain }, ...starts];
}

/** Those of the root that comes nearest to being reached, since a menu may offer several. */
function startFaults(
  start: Start,
  context: Context,
  drivers: Pick<Places, "root" | "ever">,
  machine: Machine,
  selection: Selection,
): Verdict[] {
  const { system, catalog } = context;
  const { evidence } = machine;
  const isBlind = !hasEvidence(selection) && !evidence.isComplete;
  const opened = start.found.flatMap(({ path, files }) => (files ? [{ path, files }] : []));
  const held = new Map(opened.map(({ path, files }) => [path, heldModules(files.image, catalog)]));
  const places: Places = {
    ...drivers,
    initramfses: opened.map(({ path }) => ({
      path,
      drivers: loadable(
        catalog,
        [...loadedWith(system, path)].flatMap((each) => held.get(each) ?? []),
      ),
    })),
    rebuild: start.unified || system.image.bundled ? REBUILD_UNIFIED : REBUILD,
  };
  const files = opened.map((each) => each.files);
  const perChain = rootChains(context, files, evidence.loaded, start.lines).map((chain) => {
    const judged = judgedLinks(chain, places.ever, evidence);
    const links = ownLinks(judged, machine, places.ever);
    const faults = links.flatMap((link) => linkFaults(link, places, catalog));
    if (faults.length > 0) return faults;
    const hasNone = start.found.length === 0 && !system.image.format.isInitramfs;
    return [
      ...fallbackFaults(judged, machine, context, selection, places.ever),
      ...(isBlind ? links.flatMap((link) => narrowness(link, places, catalog)) : []),
      ...(hasNone ? withoutInitramfs(judged, context, start.unified) : []),
    ];
  });
  const errors = (verdicts: Verdict[]): number =>
    verdicts.filter((each) => isFinding(each) && each.severity === "error").length;
  return perChain.sort((a, b) => errors(a) - errors(b))[0] ?? [];
}

/** A menu's entry may load several files as one initramfs. mkosi has the modules in one of their own. */
function loadedWith({ bootSetups }: System, path: string): Set<string> {
  const entries = bootSetups().map(({ initramfs }) => initramfs.flatMap(({ paths }) => paths));
  return new Set([path, ...entries.filter((paths) => paths.includes(path)).flat()]);
}

/** A unified image may be of a kernel that the modules are not for. Beside one that fits, it is another slot's. */
function ofAnotherKernel({ system, catalog }: Context): Finding[] {
  const { image } = system;
  const all = image.bundled ? [{ path: "it", version: image.bundled.version }] : unifiedKernelImages(system);
  if (all.length === 0) return [];
  const versions = moduleFolders(image).kernels.map(({ version }) => version);
  if (all.some(({ version }) => version === undefined || versions.includes(version))) return [];
  return all.map(({ path, version = "" }) => ({
    kind: "root",
    severity: image.bundled ? "error" : "warning",
    subject: version,
    message: `${path} has the kernel ${version}, which can't load the modules of ${catalog.version}`,
    fix: REBUILD_UNIFIED,
  }));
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

function linkFaults(link: Link, { root, ever, initramfses, rebuild }: Places, catalog: Catalog): Finding[] {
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
    const then = lacking.length > 0 ? `afterwards ${rebuild}; first ` : "";
    return [error(missing, `${message}: it lacks ${examples(link, missing)}`, then + restoreAdvice(catalog, missing))];
  }
  return lacking.map(({ path, drivers }) => {
    const missing = nearestMissing(link, drivers, root);
    const message = `${path} has no driver for ${link.what} that can load, and one in the root is of no use before that is mounted`;
    return error(missing, `${message}: it lacks ${examples(link, missing)}, or what that needs`, rebuild);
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

function withoutInitramfs(links: readonly Link[], { system, catalog }: Context, unified?: string): Verdict[] {
  const modular = links.filter((link) => !isReached(link, catalog.builtin));
  if (modular.length === 0) return [];
  const what = modular.map((link) => link.what).join(" and ");
  if (unified) {
    const message = `${unified} has no initramfs, and it can't boot without one: the drivers for ${what} are modules`;
    return [{ kind: "root", severity: "warning", subject: unified, message, fix: REBUILD_UNIFIED }];
  }
  // Where the kernel is elsewhere, so may its initramfs be.
  const hasKernel = system.image
    .list("/boot")
    .some((name) => /^(vmlinu[xz]|z?Image)/.test(name) && name.includes(catalog.version));
  if (!hasKernel || system.unifiedImages().length > 0)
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
