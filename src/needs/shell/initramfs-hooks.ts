import { baseName } from "../../support/file-names.ts";
import { meaningfulLines } from "../../support/text.ts";
import { expansions, lengthOf } from "../../syntax/shell/variables.ts";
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
  const linesOf = (...globs: string[]): string[] =>
    survey.files.unread("dracut", ...globs).flatMap(({ text }) => meaningfulLines(text).map((line) => line.text));
  const asked = linesOf("/etc/dracut.conf", "/etc/dracut.conf.d/*.conf").flatMap(
    (line) => /^(?:force_)?(?:add_)?dracutmodules\+?=(.*)/.exec(line)?.[1]?.match(/[\w-]+/g) ?? [],
  );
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
  const text = whole.replace(/^[ \t]{0,64}(\.|source) .*hook-functions.*/gm, "");
  for (const step of gather(survey, { text, locate: scriptLines(path) }, new Map([["0", [path]]])).steps) {
    const [head = ""] = step.words;
    if (adds.exec(head)?.[0] !== head) continue;
    const reason = step.locate(step.line);
    for (const args of expansions(step.words.slice(1), step.values)) {
      survey.budget.spend(lengthOf(args), reason);
      const operands = args.filter((arg) => /^[\w=][\w./:?-]{0,255}$/.test(arg));
      survey.add(
        reason,
        operands.slice(0, /^(force_load|copy_modules_dir)$/.test(head) ? 1 : 256).flatMap((one) => needsOf(head, one)),
      );
    }
  }
}

function needsOf(adder: string, operand: string): Need[] {
  const isFolder = adder === "copy_modules_dir" || operand.startsWith("=");
  return isFolder ? matching(`${operand.replace(/^=|\/$/g, "")}/`) : may(operand.replace(/\?$/, ""));
}
