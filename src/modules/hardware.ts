import { type Catalog, wasPruned } from "./catalog.ts";
import { placeOf, unplacedModules } from "./places.ts";

/** An alias of the form `BUS:ID` matches a device. The exceptions, and the likes of `ip_set_hash:ip`, match none. */
const DEVICE_ALIAS = "(?!devname:|cpu:|x86cpu:|input:|ledtrig:)[^\\s:_]*:";

/** How the kernel asks for a driver on a program's behalf: for a link, a device node, a line discipline or a socket. */
const PROGRAM_ALIAS = "(?:rtnl-link-|devname:|tty-ldisc-|net-pf-)";

/** The parts of the source tree that are for hardware. A processor's ciphers and checksums are not. */
const DRIVERS = /^kernel\/(?:drivers|sound|ubuntu|arch(?!\/\w+\/(?:crypto|lib)\/))\//;

/** The places among the drivers where a module that matches no device is a virtual one, or a plug-in for one. */
const VIRTUAL = new RegExp(
  `^kernel/drivers/(?:${[
    "(?:android|block|connector|md|nvme|target|vhost)/",
    "net/(?:[^/]+$|(?:ppp|slip|team)/)",
    "cpufreq/cpufreq_",
    "input/[^/]+dev\\.",
    "leds/trigger/",
    "scsi/(?:device_handler/|iscsi_)",
    "watchdog/soft",
  ].join("|")})`,
);

/** The places where no module drives hardware, on any kernel. */
const NEVER_HARDWARE = /^kernel\/(?:crypto|drivers\/md|fs\/nls|net\/(?:ipv[46]|netfilter|sched))\//;

/** These match no device themselves, but are of use only with Ethernet PHYs, FireWire or Fibre Channel. */
const BUS_LIBRARIES = ["libphy", "firewire_core", "libfc"];

/**
 * Whether a module of the kernel is software alone: a filesystem, a protocol, a cipher, a virtual device or the like.
 * It goes by the module's place, its aliases and its dependencies, none of which a prune changes.
 */
export function drivesNoHardware(catalog: Catalog, name: string): boolean {
  const path = catalog.modules.get(name)?.path ?? catalog.builtin.get(name) ?? catalog.shipped.get(name);
  if (path === undefined) return false;
  const { aliases } = catalog;
  const place = placeOf(catalog, name, path);
  if (DRIVERS.test(place) && !VIRTUAL.test(place) && !aliases.declarers(PROGRAM_ALIAS).has(name)) return false;
  const drivers = aliases.declarers(DEVICE_ALIAS);
  return ![name, ...catalog.dependencies(name)].some((each) => drivers.has(each) || BUS_LIBRARIES.includes(each));
}

/** The drivers of devices among the modules whose folder can't be told. Any of them may be a disk's or a network card's. */
export function unplacedDrivers(catalog: Catalog): string[] {
  return unplacedModules(catalog).filter((name) => catalog.aliases.declarers(DEVICE_ALIAS).has(name));
}

/**
 * The modules that drive no hardware. A lost one took its aliases with it, so that virtiofs would look like any
 * filesystem: of those, only the ones count whose place leaves no doubt.
 */
export function softwareModules(catalog: Catalog): string[] {
  const lost = [...catalog.shipped].filter(([name, path]) => NEVER_HARDWARE.test(path) && wasPruned(catalog, name));
  const present = [...catalog.modules.keys()].filter((name) => drivesNoHardware(catalog, name));
  return [...present, ...lost.map(([name]) => name)];
}
