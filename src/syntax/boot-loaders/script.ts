import type { Command, Setting } from "./environment.ts";
import { type BootVariables, isOpen } from "./variables.ts";

/** What a U-Boot script does, with its variables filled in as far as they are known. Its conditions aren't followed. */
export interface ScriptActions {
  /** As the variables that would say the same: `overlays`, and `initrd` for what goes to the initramfs's address. */
  settings: Setting[];
  /** The files that it loads, if it may go on to run or import one. */
  loaded: string[];
  /** What `fdt set` does that may bring in a driver. */
  changes: { node: string; property: string; value: string; line: number }[];
  /** The overlays that it picks inside a FIT image. */
  bundled: { name: string; line: number }[];
}

const OVERLAY_LIST = /(?:^setenv \w*overlays |(?<![\w.])(?:\w*_|fdt|dt)?overlays?=)(.*)|\benable_partno=(\S*)/;
/** Stock scripts go through these lists, which are empty unless a file sets them. */
const UNSET_LIST = /\$\{?\w*(overlays|overlay_(files?|list|addr\d+|pru)|dtb_overlay|dtbos)\b/i;
const INITRAMFS_ADDRESS = /^\$\{?(ramdisk|initrd|rd)\w*\}?$/;
const LOADS = /^(load|(fat|ext[24]|ubifs|btr|sqfs)load)$/;
const PICKS_DRIVER = /^(status|compatible|dr_mode|firmware-name|linux,(default-trigger|rc-map-name))$/;

export function scriptActions(commands: readonly Command[], variables: BootVariables): ScriptActions {
  const actions: ScriptActions = { settings: [], loaded: [], changes: [], bundled: [] };
  const expand = (word = ""): string[] => variables.expand(word);
  const runsFiles = commands.some(
    ({ words }) => /^(source|autoscr|sysboot|ini)$/.test(words[0] ?? "") || words[1] === "import",
  );
  for (const { words, line } of commands) {
    const set = (name: string, values: readonly string[]): void => {
      for (const value of new Set(values))
        if (value !== "" && !UNSET_LIST.test(value)) actions.settings.push([name, { value, line }]);
    };
    const [verb = "", first, node, property = "", ...values] = words;
    const [, list, capes] = OVERLAY_LIST.exec(words.join(" ")) ?? [];
    const listed = (list ?? capes ?? "")
      .split(" ")
      .flatMap((word) => expand(word).flatMap((each) => each.split(/[\s,]+/)));
    const spelled = words
      .flatMap((word) => (word.includes("#") ? [] : word.split(/[=,]/)))
      .flatMap((word) => (word.endsWith(".dtbo") ? expand(word) : []));
    set("overlays", [...listed.filter((name) => !isOpen(name)), ...spelled]);
    const address = words.findIndex((word) => INITRAMFS_ADDRESS.test(word));
    if (address >= 0) set("initrd", expand(words[address + 1]));
    if (LOADS.test(verb) && runsFiles) actions.loaded.push(...expand(words.at(-1)));
    if (verb === "bootm") {
      const names = expand(first).flatMap((image) => image.split(/\s/, 1).flatMap((word) => word.split("#").slice(2)));
      for (const name of new Set(names)) if (name && !UNSET_LIST.test(name)) actions.bundled.push({ name, line });
    }
    if (verb === "fdt" && first === "set" && PICKS_DRIVER.test(property)) {
      const given = expand(values.join(" ")).filter((value) => property !== "status" || /^ok|\$/.test(value));
      for (const value of property === "status" && given.length > 0 ? ["okay"] : given)
        for (const each of expand(node)) actions.changes.push({ node: each, property, value, line });
    }
  }
  return actions;
}
