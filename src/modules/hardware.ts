import type { Catalog } from "./catalog.ts";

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

/** The library of Ethernet PHYs matches no device itself, but only a port's driver uses it. */
const PHY_LIBRARY = "libphy";

/**
 * Whether a module of the kernel is software alone: a filesystem, a protocol, a cipher, a virtual device or the like.
 * It goes by the module's place, its aliases and its dependencies, none of which a prune changes.
 */
export function drivesNoHardware(catalog: Catalog, name: string): boolean {
  const path = catalog.modules.get(name)?.path ?? catalog.builtin.get(name) ?? catalog.shipped.get(name);
  if (path === undefined) return false;
  const { aliases } = catalog;
  if (DRIVERS.test(path) && !VIRTUAL.test(path) && !aliases.declarers(PROGRAM_ALIAS).has(name)) return false;
  const drivers = aliases.declarers(DEVICE_ALIAS);
  return ![name, ...catalog.dependencies(name)].some((each) => drivers.has(each) || each === PHY_LIBRARY);
}
