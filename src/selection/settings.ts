import type { GivenOf, OptionsOf, Settings } from "./setting.ts";

const SELECTORS = { kind: "list", splits: true, hasSelectors: true, selects: true, stored: "selection" } as const;
const OBSERVED = { selects: true, stored: "observations" } as const;

/** What to keep. `plan`, `prune` and `why` take these, and so does a config file. */
export const SELECTION_SETTINGS = {
  keep: { ...SELECTORS, opposite: "drop", yields: true, help: "Keep these: names, aliases, paths, globs or folders/" },
  drop: { ...SELECTORS, opposite: "keep", help: "Remove these, unless a kept module depends on them" },
  lsmod: { ...OBSERVED, kind: "list", file: "input", help: "Keep what this output of lsmod names; - reads stdin" },
  live: { ...OBSERVED, kind: "switch", help: "Keep what this machine has loaded" },
  profile: {
    ...OBSERVED,
    kind: "list",
    file: "input",
    help: "Keep the drivers for this capture, or list of modaliases",
  },
  dtb: {
    ...OBSERVED,
    kind: "list",
    file: "input-or-name",
    help: "Keep the drivers for this device tree: a file, a name, or auto",
  },
  preset: {
    kind: "list",
    splits: true,
    selects: true,
    stored: "selection",
    storedAs: "presets",
    help: "Keep a ready set; kmodtrim presets lists them",
  },
  learn: {
    kind: "amount",
    file: "input",
    stored: "content",
    storedAs: "learned",
    help: "Boot a copy in QEMU, and keep what its software loads; =WORKLOAD runs that script in it",
    libraryHelp: "Boot a copy in QEMU, and keep what its software loads. A string names a script to run in it",
  },
  learnKernel: {
    kind: "text",
    file: "input-or-name",
    stored: "nowhere",
    help: "The version to boot, or the kernel's file if the image lacks it",
  },
  learnMachine: { kind: "text", stored: "nowhere", help: "QEMU's machine for that boot, as in kmodtrim boot" },
  learnTimeout: { kind: "number", stored: "nowhere", help: "The seconds that it may take [default: 900]" },
  cmdline: { kind: "list", stored: "selection", help: "The kernel command line that the image will boot with" },
  repart: {
    kind: "list",
    file: "input",
    stored: "content",
    help: "A folder of systemd-repart's definitions for the image's disk",
  },
  mode: {
    kind: "choice",
    choices: ["delete", "block", "rehearse"],
    needsValue: true,
    stored: "selection",
    help: "What becomes of the other modules: delete (the default), block or rehearse",
  },
  firmware: {
    kind: "choice",
    choices: ["safe", "strict"],
    stored: "selection",
    help: "Remove firmware too: safe (the default) or strict",
    libraryHelp: "Remove firmware too",
  },
  keepFirmware: {
    kind: "list",
    opposite: "dropFirmware",
    stored: "selection",
    help: "Keep the firmware that this glob matches",
  },
  dropFirmware: {
    kind: "list",
    opposite: "keepFirmware",
    stored: "selection",
    help: "Remove the firmware that this glob matches",
  },
  deviceTrees: { kind: "switch", stored: "selection", help: "Remove other boards' device trees too; needs --dtb" },
  infer: {
    kind: "switch",
    default: true,
    stored: "selection",
    help: "With --no-infer, take nothing from the image's configuration",
    libraryHelp: "False takes nothing from the image's configuration or the run-time rules",
  },
  trust: { kind: "list", stored: "selection", help: "Stop warning of this program: a path in the image, or a glob" },
  accept: { kind: "list", splits: true, stored: "selection", help: "Stop giving the warning of this code" },
  strict: { kind: "switch", stored: "nowhere", help: "Fail on any warning, and change nothing" },
  reset: { kind: "switch", stored: "nowhere", help: "Forget the selection stored in the image" },
  kernel: { kind: "text", stored: "queue", help: "Only this kernel version [default: every kernel]" },
  config: { kind: "text", file: "input", stored: "nowhere", help: "A JSON or TOML file with these same keys" },
} as const satisfies Settings;

export const EMLOG_SETTINGS = {
  kdir: {
    kind: "text",
    file: "input",
    conflicts: "ko",
    stored: "queue",
    help: "The kernel's headers, to build emlog with",
  },
  ko: { kind: "text", file: "input", stored: "queue", help: "A ready emlog.ko" },
  log: { kind: "list", stored: "queue", help: "A log to make at every boot: PATH:KIB[:MODE[:UID]]" },
  signKey: { kind: "text", file: "input", stored: "queue", help: "A private key to sign emlog.ko with" },
  signCert: { kind: "text", file: "input", stored: "queue", help: "The certificate of that key" },
} as const satisfies Settings;

/** Which root is meant, in a file that has several. */
export const PART_SETTINGS = {
  partition: { kind: "text", stored: "nowhere", help: "The number or name of a disk image's root partition" },
  tag: { kind: "text", stored: "nowhere", help: "The name or digest of a container image, among several" },
  platform: { kind: "text", stored: "nowhere", help: "The platform of a container image, such as linux/arm64" },
} as const satisfies Settings;

/** A config file has these too. */
export const LOCK_SETTINGS = {
  lock: { kind: "text", file: "output", stored: "nowhere", help: "Write what stays to this lock file, for review" },
  locked: { kind: "switch", stored: "nowhere", help: "Write no lock, but fail if what stays differs from it" },
} as const satisfies Settings;

export const PLAN_SETTINGS = {
  ...SELECTION_SETTINGS,
  ...LOCK_SETTINGS,
  ...PART_SETTINGS,
  report: { kind: "text", file: "output", stored: "nowhere", help: "Also write a report to this HTML file" },
} as const satisfies Settings;

const { kernel, cmdline, repart } = PLAN_SETTINGS;
export const CHECK_SETTINGS = { kernel, ...PART_SETTINGS, cmdline, repart } as const satisfies Settings;

export const PRUNE_SETTINGS = {
  ...PLAN_SETTINGS,
  output: {
    kind: "text",
    alias: "o",
    file: "output",
    stored: "nowhere",
    help: "Where a file image or OCI layout goes; it may be the input",
  },
  dryRun: { kind: "switch", alias: "n", stored: "nowhere", help: "Do all the work, and change nothing" },
  initramfs: { kind: "switch", stored: "queue", help: "Also prune the initramfs images that the board boots with" },
  shrink: {
    kind: "amount",
    pattern: /^[\d.]+([KMG](i?B)?|%)?$/i,
    stored: "nowhere",
    help: "Cut an ext filesystem or a disk down to its content; =SIZE sets the margin",
    libraryHelp:
      "Cut an ext filesystem or a disk down to its content and this margin, such as `64M`; `true` takes the default margin",
  },
  bmap: { kind: "text", file: "output", stored: "nowhere", help: "Also write the output's block map, for bmaptool" },
  unregister: { kind: "text", stored: "queue", help: "Take this package out of dpkg's database" },
  force: { kind: "switch", stored: "queue", help: "Unregister even if another package depends on it" },
  emlog: { kind: "group", settings: EMLOG_SETTINGS, stored: "queue", help: "Also install the emlog driver" },
} as const satisfies Settings;

const { kernel: _kernel, mode: _mode, ...FOR_ANY_KERNEL } = SELECTION_SETTINGS;
const { log: _log, ...EMLOG_MODULE } = EMLOG_SETTINGS;

export const REPACK_SETTINGS = {
  ...FOR_ANY_KERNEL,
  ...LOCK_SETTINGS,
  ...PART_SETTINGS,
  output: { ...PRUNE_SETTINGS.output, help: "The package to write, or a folder for several" },
  dryRun: { ...PRUNE_SETTINGS.dryRun, help: "Only plan the new kernel, and write no package" },
  emlog: { ...PRUNE_SETTINGS.emlog, settings: EMLOG_MODULE, help: "Put emlog.ko for the new kernel into the package" },
} as const satisfies Settings;

const { learn, learnKernel, learnMachine, learnTimeout, strict, mode, ...DECIDING } = SELECTION_SETTINGS;
export const DIFF_SETTINGS = { ...DECIDING, ...PART_SETTINGS } as const satisfies Settings;

export const CVES_SETTINGS = {
  ...DIFF_SETTINGS,
  mode,
  strict: { ...strict, help: "Fail on any warning, and write nothing" },
  initramfs: { ...PRUNE_SETTINGS.initramfs, help: "Show what a prune with --initramfs would leave" },
  report: PLAN_SETTINGS.report,
} as const satisfies Settings;

/** As the work gets them, from `completeOptions`. */
export type SelectionOptions = OptionsOf<typeof SELECTION_SETTINGS> & {
  /** The settings whose stored value is to be forgotten. */
  turnedOff?: string[];
  /** Only `prune` takes this, but the image stores it with the selection. */
  initramfs?: boolean;
};
export type CompleteOptions = OptionsOf<typeof PRUNE_SETTINGS> & SelectionOptions;
export type EmlogOptions = OptionsOf<typeof EMLOG_SETTINGS>;
export type PlanOptions = GivenOf<typeof PLAN_SETTINGS>;
export type PruneOptions = GivenOf<typeof PRUNE_SETTINGS>;
