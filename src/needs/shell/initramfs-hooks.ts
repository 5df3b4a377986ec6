import { baseName } from "../../support/file-names.ts";
import { expansions, isKnown, lengthOf } from "../../syntax/shell/variables.ts";
import { dracutFiles } from "../../system/boot/dracut.ts";
import { listedWords } from "../../system/boot/listed-words.ts";
import { isLeftOver } from "../../system/files/find.ts";
import { matching, may, type Need } from "../core/need.ts";
import type { Survey } from "../survey/survey.ts";
import { gather, scriptLines } from "./gather.ts";

const DRACUT = "/usr/lib/dracut/modules.d";
/** The functions with which a hook puts a module in the initramfs. */
const ADDS = /\b(force_load|manual_add_modules|copy_modules_dir|instmods|dracut_instmods|add_module)\b/;
/** A package's hook adds all that it can use, so only what it loads in any case counts. */
const LOADS = /\b(force_load)\b/;

/** What is added to the initramfs when it is next built, and what the image's own scripts in it run. */
export function readInitramfsHooks(survey: Survey): void {
  const dracut = ownDracutModules(survey);
  const found = (...globs: string[]): string[] => survey.files.expand(...globs).filter((path) => !isLeftOver(path));
  const setups = dracut.map((folder) => `${folder}/module-setup.sh`);
  for (const path of found("/etc/initramfs-tools/hooks/*", "/etc/initcpio/install/*", ...setups))
    readHook(survey, path, ADDS);
  // The stock hook for fans loads the driver of the machine that it runs on, which is the hardware's to tell.
  const packaged = found("/usr/share/initramfs-tools/hooks/*").filter((path) => baseName(path) !== "thermal");
  for (const path of packaged) readHook(survey, path, LOADS);
  const scripts = ["/etc/initramfs-tools/scripts/*", "/etc/initramfs-tools/scripts/*/*", "/etc/initcpio/hooks/*"];
  for (const path of found(...scripts, ...dracut.map((folder) => `${folder}/*.sh`))) {
    if (!setups.includes(path)) survey.queue.script(path, { kind: "script", from: path, optional: true });
  }
}

/** The folders of the modules that dracut's configuration asks for, or that did not come with dracut. */
function ownDracutModules(survey: Survey): string[] {
  const folders = survey.files.entries(`${DRACUT}/*`);
  if (folders.length === 0) return [];
  const asked = listedWords(dracutFiles(survey.image), /^(force_)?(add_)?dracutmodules$/).flatMap(({ words }) => words);
  const stock = new Set(
    survey.system
      .packages()
      .filesOf("dracut*")
      .filter((path) => path.includes("/modules.d/"))
      .map(baseName),
  );
  return folders.filter(
    (folder) => asked.includes(baseName(folder).slice(2)) || (stock.size > 0 && !stock.has(baseName(folder))),
  );
}

/** The rest of a hook runs where the initramfs is built, and only copies files. */
function readHook(survey: Survey, path: string, adds: RegExp): void {
  const whole = survey.image.readText(path) ?? "";
  if (!adds.test(whole)) return;
  // The library defines these functions, and calls them for every kind of hardware.
  const text = whole.replace(/^[ \t]*(\.|source) .*hook-functions.*/gm, "");
  for (const step of gather(survey, { text, locate: scriptLines(path) }, new Map([["0", [path]]])).steps) {
    // mkinitcpio's `map` calls a function for each of the words after it.
    const [head = "", ...words] = step.words.slice(step.words[0] === "map" ? 1 : 0);
    if (adds.exec(head)?.[0] !== head) continue;
    const reason = step.locate(step.line);
    for (const args of expansions(words, step.values)) {
      survey.budget.spend(lengthOf(args), reason);
      const operands = args.filter((arg) => /^[\w=$]/.test(arg));
      // What follows the first is the module's parameters, or what to leave out.
      const wanted = /^(force_load|copy_modules_dir)$/.test(head) ? operands.slice(0, 1) : operands;
      survey.add(
        reason,
        wanted.filter(isKnown).flatMap((one) => needsOf(head, one)),
      );
      if (!wanted.every(isKnown) && survey.authors.isUsers(reason))
        survey.warnOnce(
          "run-time-module",
          reason,
          "the module that it adds is chosen at run time; name it with --keep",
        );
    }
  }
}

function needsOf(adder: string, operand: string): Need[] {
  const isFolder = adder === "copy_modules_dir" || operand.startsWith("=");
  if (isFolder) return matching(`${operand.replace(/^=|\/$/g, "")}/`);
  return operand.includes("*") ? matching(operand) : may(operand.replace(/\?$/, ""));
}
