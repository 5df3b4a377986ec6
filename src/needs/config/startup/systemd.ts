import { configFiles } from "../../../modules/config-files.ts";
import { fnmatch } from "../../../modules/fnmatch.ts";
import { baseName } from "../../../support/file-names.ts";
import { meaningfulLines } from "../../../support/text.ts";
import { LOOP } from "../filesystems.ts";
import { isOff, lastOf, type Setting, wordsOf } from "../ini.ts";
import { addMount } from "../mounts.ts";
import { parseShell } from "../shell/syntax.ts";
import { assign, expansions } from "../shell/variables.ts";
import { at, type Job, type Survey, type Variables } from "../survey.ts";
import { guessed, may, must, type Origin } from "../wants.ts";
import { instanceOf, stemOf, typeOf, type UnitFiles, withSpecifiers } from "./unit-files.ts";

const UNIT_TYPE = /\.(service|socket|target|mount|automount|swap|timer|path|device|slice|scope)$/;
const STARTS = /^(wants|requires|bindsto|upholds|onfailure|onsuccess|sockets)$/;
const BOOT_TARGETS = [
  "default",
  "sysinit",
  "basic",
  "multi-user",
  "local-fs",
  "remote-fs",
  "sockets",
  "timers",
  "paths",
];
const LONGEST_NAME = 255;

export function systemdProgram({ image }: Survey): string | undefined {
  return ["/usr/lib/systemd/systemd", "/lib/systemd/systemd"].find((path) => image.stat(path));
}

/** Queues the units that start with no other asking for them. */
export function startSystemd(survey: Survey, units: UnitFiles): void {
  const program = systemdProgram(survey);
  const start = (name: string, from: string): void =>
    survey.queue({ type: "service", name, origin: { kind: "unit", from } });
  if (program) {
    // PID 1 loads these itself, before udev runs. Those for virtual machines come with their hardware.
    const own = may("autofs4", "ipv6", "unix", "ip_tables", "dmi-sysfs", "fs-efivarfs");
    survey.add({ kind: "systemd", from: program }, own);
    // It mounts the EFI system partition by its type, with no line in fstab.
    const esp = ["/efi", "/boot/efi", "/boot/EFI"].find((path) => survey.image.stat(path));
    if (esp)
      addMount(survey, { kind: "systemd", from: esp, optional: true }, { source: "", type: "vfat", options: "" });
    startPresets(survey, units);
  }
  for (const target of BOOT_TARGETS) start(`${target}.target`, program ?? "/etc/systemd/system");
  for (const name of survey.image.list("/etc/systemd/system")) {
    const path = `/etc/systemd/system/${name}`;
    // Hardware reaches targets such as bluetooth.target, and D-Bus starts a service by its `dbus-` alias.
    // A mount unit is like a `noauto` line of fstab.
    if (/\.(target|device)\.(wants|requires|upholds)$/.test(name)) start(stemOf(name), path);
    else if (/^dbus-.*\.service$|\.(mount|automount|swap)$/.test(name)) start(name, path);
  }
}

/** With no machine ID, the first boot enables every unit that the presets don't disable. */
function startPresets(survey: Survey, units: UnitFiles): void {
  const id = survey.image.lstat("/etc/machine-id") ? (survey.image.readText("/etc/machine-id") ?? "") : undefined;
  if (id !== undefined && id.trim() !== "uninitialized") return;
  const rules = configFiles(survey.image, "systemd/system-preset", ".preset").flatMap(({ path, text }) =>
    meaningfulLines(text, "#;").map((line) => ({ words: line.text.split(/\s+/), ...at("unit", path, line.number) })),
  );
  for (const name of units.names().filter((one) => UNIT_TYPE.test(one))) {
    const { words: [verb, , ...instances] = ["enable"], from = "/etc/machine-id" } =
      rules.find(({ words }) => fnmatch(words[1] ?? "", name)) ?? {};
    if (
      verb !== "enable" ||
      !units.settings([name], units.fileOf(name)).some(({ key }) => /^(wanted|required)by$/.test(key))
    )
      continue;
    for (const one of name.includes("@.") ? instances.map((each) => name.replace("@.", `@${each}.`)) : [name]) {
      survey.queue({ type: "service", name: one, origin: { kind: "unit", from, optional: true } });
    }
  }
}

/** Reads a unit that is started. False if systemd has no file for it, so that an init script may stand in. */
export function readUnit(survey: Survey, units: UnitFiles, job: Job & { type: "service" }): boolean {
  const asked = UNIT_TYPE.test(job.name) ? job.name : `${job.name}.service`;
  if (asked.length > LONGEST_NAME || units.isMasked(asked)) return true;
  const name = units.realName(asked);
  // A link in a `.wants` folder may lead to a file outside the unit folders.
  const isLink = baseName(job.origin.from) === asked && survey.image.stat(job.origin.from)?.type === "file";
  const file = units.fileOf(name) ?? (isLink ? job.origin.from : undefined);
  const isFirst = job.origin.optional ? survey.isFirst(`unit? ${asked}`) : survey.isFirst(`unit ${asked}`);
  if (!job.origin.optional) survey.isFirst(`unit? ${asked}`);
  if (!isFirst || units.isMasked(name)) return file !== undefined;

  const settings = units.settings([asked, name], file);
  for (const setting of settings) setting.value = withSpecifiers(setting.value, name);
  survey.spend(settings.length * 32, job.origin);
  const optional = job.origin.optional || settings.some(({ key }) => /^(condition|assert|execcondition)/.test(key));
  const originOf = ({ from }: { from: string }): Origin => ({ kind: "unit", from, optional });
  // A unit's conditions don't hold back those that it wants.
  const start = (other: string, from: string, isOptional = job.origin.optional): void =>
    survey.queue({ type: "service", name: other, origin: { kind: "unit", from, optional: isOptional } });

  for (const link of new Set([asked, name].flatMap((one) => units.links(one)))) {
    start(
      baseName(link).replace("@.", () => `@${instanceOf(name) || stemOf(name)}.`),
      link,
    );
  }
  for (const { key, value, from } of settings)
    if (STARTS.test(key)) for (const other of wordsOf(value)) start(other, from);
  const triggered = file && triggeredBy(name, settings);
  if (triggered) start(triggered, file, optional);
  readOwnWork(survey, name, settings, originOf);
  return file !== undefined;
}

function triggeredBy(name: string, settings: readonly Setting[]): string | undefined {
  const type = typeOf(name);
  if (type === "automount") return `${stemOf(name)}.mount`;
  if (type !== "socket" && type !== "timer" && type !== "path") return undefined;
  const own = `${stemOf(name)}${isOff(lastOf(settings, "accept")?.value) ? "" : "@0"}.service`;
  return lastOf(settings, type === "socket" ? "service" : "unit", type)?.value || own;
}

function readOwnWork(survey: Survey, name: string, settings: Setting[], originOf: (setting: Setting) => Origin): void {
  const type = typeOf(name);
  const setting = (key: string): Setting | undefined => lastOf(settings, key, type);
  const [what, where] = [setting("what"), setting("where")];
  if (what && (type === "mount" || type === "swap")) {
    const mount = { source: what.value, type: type === "swap" ? type : setting("type")?.value || "auto" };
    addMount(
      survey,
      { ...originOf(setting("type") ?? what), kind: "mount-unit" },
      { ...mount, options: setting("options")?.value ?? "" },
    );
  }
  if (where && type === "automount") survey.add({ ...originOf(where), kind: "mount-unit" }, must("fs-autofs"));

  let variables: Variables | undefined;
  // An empty assignment takes back the earlier ones.
  const resets = new Map(settings.flatMap(({ key, value }, index) => (value === "" ? [[key, index] as const] : [])));
  for (const [index, one] of settings.entries()) {
    const { key, value } = one;
    if (index <= (resets.get(key) ?? -1)) continue;
    if (/^exec(start|stop|reload|condition)/.test(key)) {
      variables ??= environmentOf(survey, settings);
      const [prefix = ""] = /^[-@:+!|]*/.exec(value) ?? [];
      const words = value.slice(prefix.length).replaceAll("$$", "$");
      const text = prefix.includes("@") ? words.replace(/\s+\S+/, "") : words;
      const origin = originOf(one);
      survey.queue({
        type: "command",
        text,
        variables,
        origin: prefix.includes("-") ? { ...origin, optional: true } : origin,
      });
    } else if (key === "deviceallow" && value.startsWith("/dev/")) {
      survey.add(originOf(one), may(`devname:${wordsOf(value)[0]?.slice("/dev/".length)}`));
    } else if (/^(rootimage|mountimages|extensionimages)$/.test(key)) {
      survey.add(
        originOf(one),
        guessed([...LOOP, ...may("fs-squashfs", "fs-erofs", "fs-ext4", "fs-overlay", "dm-verity")]),
      );
    }
  }
}

function environmentOf(survey: Survey, settings: readonly Setting[]): Variables {
  const variables: Variables = new Map();
  const texts = settings.flatMap(({ key, value }) => {
    if (key !== "environmentfile") return key === "environment" ? [value] : [];
    return survey.expand(value.replace(/^-/, "")).flatMap((path) =>
      // Unlike the shell, systemd takes the whole of a line for the value.
      meaningfulLines(survey.image.readText(path) ?? "", "#;").map(({ text }) =>
        /["']/.test(text) ? text : `"${text}"`,
      ),
    );
  });
  for (const { words } of texts.flatMap((text) => parseShell(text))) {
    for (const word of [...expansions(words, new Map())].flat()) {
      const cut = word.indexOf("=");
      if (cut > 0) assign(variables, word.slice(0, cut).trim(), [word.slice(cut + 1)]);
    }
  }
  return variables;
}
