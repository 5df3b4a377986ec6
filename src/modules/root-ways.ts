import rules from "../../templates/rules/root.json";

/** A set of modules, any one of which does a job. Each key is a list with spaces; names may have `*`. */
interface PartRule {
  names?: string;
  folders?: string;
  /** The libraries and helpers in those folders, which drive nothing by themselves. */
  except?: string;
}

/** `block` and each of `drivers` is a key of `parts`, or a list of names. */
interface WayRule {
  /** What a device on it is called, without `/dev/`. */
  device?: string;
  /** The driver that makes the device, whatever the hardware below it. */
  block?: string;
  drivers: string[];
  /** Set where the device's name leaves no doubt about the first of `drivers`. */
  isOnly?: boolean;
  /** Set where a root is on it only if the image says so. */
  needsName?: boolean;
}

export type Fallback = "filesystem" | "bus" | "disk" | "flash" | "network" | "board";

/** templates/rules/root.json. */
interface RootRules {
  parts: Record<string, PartRule>;
  disks: WayRule[];
  networks: WayRule[];
  /** Drivers that few machines boot by. */
  seldom: string;
  fallbacks: Record<Fallback, PartRule>;
}

export const ROOT_RULES: RootRules = rules;

/** Modules by name, each with its path. */
export type Drivers = ReadonlyMap<string, string>;

/** One job on a way to the root, and the modules that can do it. */
export interface Part {
  /** The best known of them. */
  usual: string[];
  has(name: string, path: string): boolean;
  /** Set where it depends on the machine, so that having some such module proves nothing. */
  isHardware?: boolean;
  /** Set where the image's name for the root's device tells this part. */
  isNamed?: boolean;
}

/** It leads to the root if each of its parts has a module. */
export type Way = Part[];

const listPattern = (list: string): string =>
  list
    .replace(/[^\w\s*/$-]/g, "\\$&")
    .replaceAll("*", ".*")
    .replaceAll(" ", "|");

/** `key` is one of the rules' parts, or a list of names. */
export function part(key: string, flags: Pick<Part, "isHardware" | "isNamed"> = {}): Part {
  const { parts } = ROOT_RULES;
  return { ...partOf(Object.hasOwn(parts, key) ? (parts[key] as PartRule) : { names: key }), ...flags };
}

export const fallbackPart = (kind: Fallback): Part => partOf(ROOT_RULES.fallbacks[kind]);

function partOf({ names = "", folders = "$", except = "" }: PartRule): Part {
  const [named, excepted] = [names, except].map((list) => new RegExp(`^(${listPattern(list)})$`)) as [RegExp, RegExp];
  const inFolder = new RegExp(`^kernel/(${listPattern(folders)})`);
  return {
    usual: names.split(" "),
    has: (name, path) => (named.test(name) || inFolder.test(path)) && !excepted.test(name),
  };
}

export function membersOf(wanted: Part, drivers: Drivers): string[] {
  const members: string[] = [];
  for (const [name, path] of drivers) if (wanted.has(name, path)) members.push(name);
  return members;
}

export function leadsThere(way: Way, drivers: Drivers): boolean {
  return way.every((each) => membersOf(each, drivers).length > 0);
}

function wayOf({ block, drivers, isOnly }: WayRule, isNamed = false): Way {
  return [
    ...(block ? [part(block)] : []),
    ...drivers.map((key, index) => part(key, { isHardware: true, isNamed: isNamed && isOnly && index === 0 })),
  ];
}

/** The ways to a device, such as `nvme0n1p2`. None if its name doesn't tell. */
export function namedDiskWays(device: string): Way[] {
  return ROOT_RULES.disks
    .filter((rule) => new RegExp(rule.device as string).test(device))
    .map((rule) => wayOf(rule, true));
}

export function diskWays(): Way[] {
  return ROOT_RULES.disks.flatMap((rule) => (rule.needsName ? [] : [wayOf(rule)]));
}

export function networkWays(): Way[] {
  return ROOT_RULES.networks.map((rule) => wayOf(rule));
}

/** The filesystems that a root has when it is on no disk. */
export const DISKLESS = ["nfs", "9p", "virtiofs"];

export function namesRootFilesystem(names: readonly string[]): boolean {
  const local = [part("filesystem"), part("flash filesystem")];
  return names.some((name) => local.some(({ has }) => has(name, "")) || DISKLESS.includes(name));
}

/** Whether a module is one that roots are commonly reached through. */
export function isOnTheWay(name: string, path: string): boolean {
  return (
    name === "ext4" ||
    /^kernel\/drivers\/(ata|scsi|virtio|mmc|block\/virtio|nvme\/host\/nvme\.|usb\/(core|host))/.test(path)
  );
}

/** A distribution's kernel loads more modules than this on any machine. */
export const FEWEST_LOADED = 10;
