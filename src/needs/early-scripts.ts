import { modulesInCommand } from "../modules/modprobe-config.ts";
import { moduleName } from "../modules/names.ts";
import { meaningfulLines } from "../support/text.ts";
import { matchingPaths } from "../system/files/find.ts";
import { type Context, type ExplainedNeed, explained, may } from "./core/need.ts";
import { at } from "./core/reason.ts";
import { readCommand } from "./shell/commands.ts";
import { ScriptReader } from "./shell/scripts.ts";
import { Survey } from "./survey/survey.ts";

/** What the init of an initramfs runs: that of initramfs-tools, dracut, mkinitcpio and Yocto's framework. */
const IN_INITRAMFS = [
  ...["/init", "/scripts/*", "/scripts/*/*", "/conf/param.conf"],
  ...["/lib/dracut/hooks/*/*.sh", "/var/lib/dracut/hooks/*/*.sh", "/hooks/*", "/init.d/*"],
];
/** The user's own, which the next initramfs is built with. */
const IN_ROOT = ["/etc/initramfs-tools/scripts/*", "/etc/initramfs-tools/scripts/*/*"];

/**
 * initramfs-tools' own scripts, each with what it loads only for a parameter or at its rescue shell. They also mount
 * whatever the root is, so following them as any other script would keep every filesystem.
 */
const STOCK: Record<string, RegExp> = {
  "/init": /^netconsole$/,
  "/scripts/functions": /^(i8042|atkbd|[eoux]hci_\w+|usbhid)$/,
  "/scripts/local": /^ubi$/,
  "/scripts/nfs": /^(af_packet|nfs)$/,
  "/scripts/init-top/all_generic_ide": /^ata_generic$/,
};

/** What the scripts that run before the root is mounted ask for. */
export function earlyScriptNeeds(context: Context): ExplainedNeed[] {
  const { system, catalog } = context;
  const { image } = system;
  const isInitramfs = image.format.isInitramfs || image.lstat("/init") !== undefined;
  const paths = (isInitramfs ? IN_INITRAMFS : IN_ROOT)
    .flatMap((glob) => matchingPaths(image, glob))
    .filter((path) => image.stat(path)?.type === "file" && !path.endsWith("/ORDER"));
  if (paths.length === 0) return [];
  const stock = paths.includes("/scripts/functions") ? paths.filter((path) => path in STOCK) : [];

  // Packages' scripts load and mount what a variable names, which is nothing that a user could mend.
  const survey = new Survey({ system, catalog, warn: () => {} });
  for (const path of paths.filter((each) => !stock.includes(each)))
    survey.queue.script(path, { kind: "script", from: path });
  const scripts = new ScriptReader(survey);
  for (const job of survey.queue.drain()) {
    if (job.type === "script" || job.type === "code") scripts.read(job);
    else if (job.type === "command") readCommand(survey, job);
  }
  const added = stock.flatMap((path) =>
    meaningfulLines(image.readText(path) ?? "").flatMap(({ text, number }) => {
      const names = modulesInCommand(text).filter(
        (name) => /^[\w-]+$/.test(name) && !STOCK[path]?.test(moduleName(name)),
      );
      return explained(may(...names), at("script", path, number), catalog);
    }),
  );
  // The programs here are tools such as busybox and blkid, whose strings name every filesystem.
  const counts = ({ reason }: ExplainedNeed): boolean => !stock.includes(reason.from) && reason.kind !== "program";
  return [...survey.needs.filter(counts), ...added];
}
