import type { Image } from "../image/image.ts";
import { hasProgram } from "../image/programs.ts";
import { WATCH_COMMAND, WATCH_CONFIG, WATCH_STATE } from "../modules/config-files.ts";
import { absentModules, moduleFolders } from "../modules/kernels.ts";
import { readAliasHints } from "../plan/lost.ts";
import { type KeptList, MISSED, readKeptList, readMissed, TOOLS_FOLDER } from "../selection/kept-list.ts";
import { readAsset } from "../support/assets.ts";
import { Refusal } from "../support/errors.ts";
import { parentOf } from "../support/file-names.ts";
import type { Warn } from "../support/warnings.ts";
import { type DeviceFeature, EARLY_UNITS, editInittab, INITTAB, inittabLines, UNITS, writeScripts } from "./files.ts";
import { packAliases, readRemovedAliases } from "./removed-aliases.ts";

/** initramfs-tools would copy a rule that lay in /etc. */
const UDEV_RULE = "/lib/udev/rules.d/81-kmodtrim-watch.rules";
/** Stands in for the removed modules' own aliases, where no prune saved those. */
const USUAL_ALIASES = "/var/lib/kmodtrim/usual-aliases.gz";
const EARLY_SCRIPT = `${TOOLS_FOLDER}/early.sh`;
/** Where that script mounts a filesystem while /run has none. */
const EARLY_FOLDER = "/usr/local/lib/modprobe.d";
const DOING = {
  delete: "requests for removed modules are logged",
  block: "the modules that --mode block doesn't keep are refused and logged",
  rehearse: "the modules that load although a prune would remove them are logged",
};
const SERVICES = ["kmodtrim-watch.service", "kmodtrim-watch-scan.service"];
const SYSINIT = /^[ \t]*[\w/]*:\w*:sysinit:/m;

/**
 * Logs requests for removed modules, and carries out the modes `block` and `rehearse`. The script finds out at each
 * boot which modules those are about, so upgrades need nothing.
 */
export const watch: DeviceFeature = {
  async install(image, warn) {
    const isNew = !image.stat(WATCH_COMMAND);
    if (isNew && !hasProgram(image, "kmod"))
      throw new Refusal("missing-tool", `${image.name} has no kmod, which the watch needs`, "install kmod in it");
    // A later prune brings the files up to date, and has no need to say all this again.
    const warnOnce: Warn = isNew ? warn : () => {};
    const mode = readKeptList(image)?.mode;
    writeScripts(image, { [WATCH_COMMAND]: "kmodtrim-watch.sh" });
    image.write(UDEV_RULE, readAsset("templates/device/kmodtrim-watch.rules"));
    if (mode !== "block") image.remove(EARLY_SCRIPT);
    startWatchAtBoot(image, mode, mode ? warn : warnOnce);
    await supplyUsualAliases(image, warnOnce);
  },

  remove(image) {
    stopWatchAtBoot(image);
    const folder = parentOf(WATCH_CONFIG);
    if (image.list(folder).length === 1 && image.lstat(WATCH_CONFIG)) image.remove(folder);
    for (const path of [WATCH_CONFIG, WATCH_STATE, EARLY_SCRIPT, UDEV_RULE, USUAL_ALIASES, MISSED, WATCH_COMMAND])
      image.remove(path);
  },

  describe(image) {
    const missed = readMissed(image);
    const soFar = missed.length > 0 ? `; so far ${missed.join(", ")}` : "";
    return `from each boot on, ${DOING[readKeptList(image)?.mode ?? "delete"]}${soFar}`;
  },
};

/** An earlier release kept no aliases, and modules that dpkg or a repack left out were never seen by a prune. */
async function supplyUsualAliases(image: Image, warn: Warn): Promise<void> {
  const absent = new Set(moduleFolders(image).kernels.flatMap((kernel) => [...absentModules(image, kernel)]));
  const saved = readRemovedAliases(image);
  const hinted = [...readAliasHints()].filter(([name]) => absent.has(name));
  const unsaved = hinted.filter(([name]) => !saved.has(name));
  // A few modules have aliases in one of Debian's kernels and none in another.
  if (unsaved.length * 2 <= hinted.length) return image.remove(USUAL_ALIASES);
  image.write(USUAL_ALIASES, await packAliases(new Map(unsaved)));
  warn(
    "watch-partial",
    `${image.name} has no record of its removed modules' aliases, so the watch sees requests by name and by common ` +
      "aliases such as fs-vfat, but no devices; to mend that, bring all modules back with kmodtrim restore and prune again",
  );
}

/** Has the init start the watch before anything loads modules, and look at the devices once the rest is up. */
function startWatchAtBoot(image: Image, mode: KeptList["mode"] | undefined, warn: Warn): void {
  const hasUnits = image.stat(UNITS) !== undefined;
  for (const name of hasUnits ? SERVICES : []) {
    image.write(`${UNITS}/${name}`, readAsset(`templates/device/${name}`));
    image.symlink(`${EARLY_UNITS}/${name}`, `../${name}`);
  }
  if (hasUnits && image.realPath("/sbin/init").endsWith("/systemd")) return;

  const inittab = withoutWatch(image.read(INITTAB)?.toString("latin1") ?? "");
  if (SYSINIT.test(inittab)) {
    // SysV's init needs an ID and run levels where busybox's has a terminal and nothing.
    const [early, late] = /^[ \t]*\w+:\w+:initdefault:/m.test(inittab) ? ["kmw1:", "kmw2:12345"] : [":", ":"];
    if (mode === "block") {
      image.makeFolder(EARLY_FOLDER);
      writeScripts(image, { [EARLY_SCRIPT]: "early.sh" });
    }
    const first = mode === "block" ? "boot" : "refresh";
    const lines = `${early}:sysinit:${WATCH_COMMAND} ${first}\n${late}:once:${WATCH_COMMAND} scan\n`;
    editInittab(image, () => inittab.replace(SYSINIT, `${lines}$&`));
  } else if (!hasUnits || !image.stat(`${UNITS}/../systemd`)) {
    const loss = { block: ", so nothing would be blocked", rehearse: ", so nothing would be logged", delete: "" };
    warn(
      "watch-partial",
      `nothing in ${image.name} would start the watch${loss[mode ?? "delete"]}; have its start-up script run ${WATCH_COMMAND} scan once /run is mounted`,
    );
  }
}

function stopWatchAtBoot(image: Image): void {
  for (const name of SERVICES) for (const folder of [EARLY_UNITS, UNITS]) image.remove(`${folder}/${name}`);
  editInittab(image, withoutWatch);
}

function withoutWatch(inittab: string): string {
  return inittab.replace(inittabLines(WATCH_COMMAND), "");
}
