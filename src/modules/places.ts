import type { Catalog } from "./catalog.ts";

// Rules name folders of the kernel's source, and OpenWrt installs all modules side by side. There the folder of a
// module is told by its name, or by the core that it depends on.

/** The first that fits counts. Where a folder has neither `core` nor all its names, it is only partly known. */
const FOLDERS: { folder: string; core?: string; names?: RegExp; hasAllNames?: boolean }[] = [
  { folder: "net/can/", names: /^can(_(raw|bcm|gw|isotp|j1939))?$/, hasAllNames: true },
  { folder: "net/sched/", names: /^(sch|cls|act|em)_/, hasAllNames: true },
  { folder: "net/mac80211/", names: /^mac80211$/, hasAllNames: true },
  { folder: "net/batman-adv/", names: /^batman_adv$/, hasAllNames: true },
  { folder: "drivers/remoteproc/", core: "remoteproc", names: /_(rproc|remoteproc)$/ },
  { folder: "sound/soc/intel/boards/", names: /^snd_soc_(sst_|sof_|skl_|kbl_|cml_|ehl_|hsw_|bdw_)/ },
  { folder: "sound/soc/", names: /^snd_soc_/ },
  { folder: "drivers/net/wireless/", core: "cfg80211" },
  { folder: "drivers/bluetooth/", core: "bluetooth" },
  { folder: "drivers/net/can/", core: "can_dev", names: /^(can_dev|vx?can|slcan|can327)$/ },
  { folder: "drivers/usb/serial/", core: "usbserial", names: /^usbserial$/ },
  {
    folder: "drivers/net/usb/",
    core: "usbnet",
    names: /^(usbnet|r8152|rtl8150|lan78xx|pegasus|kaweth|catc|hso|ipheth|cdc_phonet)$/,
  },
  { folder: "drivers/net/wwan/", core: "wwan", names: /^wwan$/ },
  { folder: "drivers/hwtracing/coresight/", names: /^coresight/, hasAllNames: true },
  { folder: "drivers/ata/", core: "libata" },
  { folder: "drivers/usb/host/", names: /^[eoux]hci_/ },
  { folder: "drivers/mmc/host/", names: /^(sdhci|dw_mmc)|_mmc$/ },
  { folder: "drivers/mtd/", names: /^(ubi$|mtd)/ },
  { folder: "drivers/input/", core: "input_core", names: /^(gpio_keys|evdev$|joydev$|uinput$)/ },
];

/** A protocol or a virtual link may use a core too. */
const SOFTWARE_ALIAS = "(?:rtnl-link-|net-pf-|bt-proto-)";

const hasFolder = (path: string): boolean => path.includes("/");

/** Whether a path is in the kernel's own tree, where it is the module's place too. */
export const isInTree = (path: string): boolean => path.startsWith("kernel/");

/**
 * The path that rules go by, for the module of that name at `path`. It has no folder where none can be told.
 * A replacement, as in `updates/`, takes the place of the kernel's own module.
 */
export function placeOf(catalog: Catalog, name: string, path: string): string {
  if (isInTree(path)) return path;
  const built =
    catalog.shipped.get(name) ?? catalog.shadowed.find((file) => file.name === name && isInTree(file.path))?.path;
  if (built && hasFolder(built)) return built;
  if (hasFolder(path)) return path;
  const used = catalog.aliases.declarers(SOFTWARE_ALIAS).has(name) ? [] : catalog.dependencies(name);
  const known = FOLDERS.find(({ core = "", names }) => names?.test(name) || used.includes(core));
  return known ? `kernel/${known.folder}${path}` : path;
}

/** The modules whose folder can't be told, where the kernel has no folders. Elsewhere they are someone's own. */
export function unplacedModules(catalog: Catalog): string[] {
  for (const { path } of catalog.modules.values()) if (isInTree(path)) return [];
  return [...catalog.modules.values()].flatMap(({ name, path }) =>
    hasFolder(placeOf(catalog, name, path)) ? [] : name,
  );
}

/** Whether `placeOf` finds every module of a folder. Nothing depends on a core that is built in. */
export function isFolderKnown(catalog: Catalog, selector: string): boolean {
  const folder = selector.replace(/^kernel\//, "").replace(/\/?\**$/, "/");
  const known = FOLDERS.find((each) => each.folder === folder);
  return known?.hasAllNames ?? (known?.core !== undefined && !catalog.builtin.has(known.core));
}
