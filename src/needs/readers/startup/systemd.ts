import { configFiles } from "../../../modules/config-files.ts";
import { baseName } from "../../../support/file-names.ts";
import { fnmatch } from "../../../support/fnmatch.ts";
import { table } from "../../../support/look-up.ts";
import { meaningfulLines, shellWord } from "../../../support/text.ts";
import { isOff, lastOf, type Setting, wordsOf } from "../../../syntax/ini.ts";
import type { Place } from "../../../syntax/lines.ts";
import type { Variables } from "../../../syntax/shell/variables.ts";
import type { User } from "../../../system/accounts.ts";
import { isVendors } from "../../../system/files/ownership.ts";
import { isFirstBoot, systemdProgram } from "../../../system/init.ts";
import { instanceOf, stemOf, typeOf, withSpecifiers } from "../../../system/unit-files.ts";
import { may, must, type Need } from "../../core/need.ts";
import type { Reason } from "../../core/reason.ts";
import { congestionNeeds } from "../../kinds/links.ts";
import { DISK_IMAGE } from "../../kinds/volumes.ts";
import { readPaths } from "../../programs/entry-needs.ts";
import type { ServiceJob } from "../../survey/queue.ts";
import type { Survey } from "../../survey/survey.ts";
import { addMount } from "../storage/mounts.ts";
import { environmentOf } from "./unit-environment.ts";

const UNIT_TYPE = /\.(service|socket|target|mount|automount|swap|timer|path|device|slice|scope)$/;
const STARTS = /^(wants|requires|bindsto|upholds|onfailure|onsuccess|sockets)$/;
/** These name paths, whose mounts the unit starts. */
const USES_PATHS = /^((requires|wants)mountsfor|(working|root)directory|rootimage|where|what|listen\w+|path\w+)$/;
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
const netlinkProtocol = table({
  xfrm: ["net-pf-16-proto-6"],
  netfilter: ["net-pf-16-proto-12"],
  iscsi: ["net-pf-16-proto-8"],
});
const LONGEST_NAME = 255;

/** Queues the units that start with no other asking for them. */
export function startSystemd(survey: Survey): void {
  const program = systemdProgram(survey.system);
  const start = (name: string, from: string): void => survey.queue.service(name, { kind: "unit", from });
  if (program) {
    // PID 1 loads these itself, before udev runs. Those for virtual machines come with their hardware.
    const own = may("autofs4", "ipv6", "unix", "ip_tables", "dmi-sysfs", "fs-efivarfs");
    survey.add({ kind: "systemd", from: program }, own);
    // It mounts the EFI system partition by its type, with no line in fstab.
    const esp = ["/efi", "/boot/efi", "/boot/EFI"].find((path) => survey.image.stat(path));
    if (esp)
      addMount(survey, { kind: "systemd", from: esp, optional: true }, { source: "", type: "vfat", options: "" });
    startPresets(survey);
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
function startPresets(survey: Survey): void {
  if (!isFirstBoot(survey.system)) return;
  const units = survey.system.units();
  const rules = configFiles(survey.image, "systemd/system-preset", ".preset").flatMap(({ path, text }) =>
    meaningfulLines(text, "#;").map((line) => ({
      words: line.text.split(/\s+/),
      place: { from: path, line: line.number },
    })),
  );
  for (const name of units.names().filter((one) => UNIT_TYPE.test(one))) {
    const { words: [verb, , ...instances] = ["enable"], place = { from: "/etc/machine-id" } } =
      rules.find(({ words }) => fnmatch(words[1] ?? "", name)) ?? {};
    if (
      verb !== "enable" ||
      !units.settings([name], units.fileOf(name)).some(({ key }) => /^(wanted|required)by$/.test(key))
    )
      continue;
    for (const one of name.includes("@.") ? instances.map((each) => name.replace("@.", `@${each}.`)) : [name]) {
      survey.queue.service(one, { kind: "unit", ...place, optional: true });
    }
  }
}

/** Reads a unit that is started. False if systemd has no file for it, so that an init script may stand in. */
export function readUnit(survey: Survey, job: ServiceJob): boolean {
  const { user } = job;
  const units = survey.system.units(user);
  const asked = baseName(UNIT_TYPE.test(job.name) ? job.name : `${job.name}.service`);
  if (asked.length > LONGEST_NAME || units.isMasked(asked)) return true;
  const name = units.realName(asked);
  // A link in a `.wants` folder may lead to a file outside the unit folders.
  const isLink =
    job.reason.line === undefined &&
    baseName(job.reason.from) === asked &&
    survey.image.stat(job.reason.from)?.type === "file";
  // So does `systemctl enable PATH`.
  const [given] = job.name.startsWith("/") ? survey.files.expand(job.name) : [];
  const file = given ?? units.fileOf(name) ?? (isLink ? job.reason.from : undefined);
  const key = `${asked} ${user?.name}`;
  const isFirst = job.reason.optional ? survey.seen.isFirst(`unit? ${key}`) : survey.seen.isFirst(`unit ${key}`);
  if (!job.reason.optional) survey.seen.isFirst(`unit? ${key}`);
  if (!isFirst || units.isMasked(name)) return file !== undefined;

  if (/^dev-.*\.device$/.test(name)) readPaths(survey, [withSpecifiers("%f", name)], { ...job.reason, optional: true });
  const names = [...new Set([asked, name, ...units.aliasesOf(name)])];
  const settings = units.settings(names, file);
  for (const setting of settings) setting.value = withSpecifiers(setting.value, name, user);
  survey.budget.spend(settings.length * 32, job.reason);
  const optional = job.reason.optional || settings.some(({ key }) => /^(condition|assert|execcondition)/.test(key));
  const reasonOf = ({ place }: Setting): Reason => ({ kind: "unit", ...place, optional });
  // A unit's conditions don't hold back those that it wants.
  const start = (other: string, place: Place, isOptional = job.reason.optional): void =>
    survey.queue.service(other, { kind: "unit", ...place, optional: isOptional }, user);

  for (const link of new Set(names.flatMap((one) => units.links(one)))) {
    start(
      baseName(link).replace("@.", () => `@${instanceOf(name) || stemOf(name)}.`),
      { from: link },
    );
  }
  for (const { key, value, place } of settings) {
    if (STARTS.test(key)) for (const other of wordsOf(value)) start(other, place);
    if (!USES_PATHS.test(key)) continue;
    const paths = wordsOf(value.replace(/^-/, "")).filter((one) => one.startsWith("/"));
    for (const mount of paths.flatMap((path) => units.mountsOf(path))) start(mount, place, optional);
  }
  const triggered = file && triggeredBy(name, settings);
  if (triggered) start(triggered, { from: file }, optional);
  readOwnWork(survey, name, settings, reasonOf, user);
  return file !== undefined;
}

function triggeredBy(name: string, settings: readonly Setting[]): string | undefined {
  const type = typeOf(name);
  if (type === "automount") return `${stemOf(name)}.mount`;
  if (type !== "socket" && type !== "timer" && type !== "path") return undefined;
  const own = `${stemOf(name)}${isOff(lastOf(settings, "accept")?.value) ? "" : "@0"}.service`;
  return lastOf(settings, type === "socket" ? "service" : "unit", type)?.value || own;
}

function readOwnWork(
  survey: Survey,
  name: string,
  settings: Setting[],
  reasonOf: (setting: Setting) => Reason,
  user?: User,
): void {
  const type = typeOf(name);
  const setting = (key: string): Setting | undefined => lastOf(settings, key, type);
  const what = type === "mount" || type === "swap" ? setting("what") : undefined;
  const where = type === "automount" ? setting("where") : undefined;
  if (what) {
    const mount = { source: what.value, type: type === "swap" ? type : setting("type")?.value || "auto" };
    addMount(
      survey,
      { ...reasonOf(setting("type") ?? what), kind: "mount-unit" },
      { ...mount, options: setting("options")?.value ?? "" },
    );
  }
  if (where) survey.add({ ...reasonOf(where), kind: "mount-unit" }, must("fs-autofs"));

  let variables: Variables | undefined;
  // An empty assignment takes back the earlier ones.
  const resets = new Map<string, number>();
  settings.forEach(({ key, value }, index) => void (value === "" && resets.set(key, index)));
  for (const one of settings.filter(({ key }, index) => index > (resets.get(key) ?? -1))) {
    const { key, value } = one;
    if (/^(condition|assert)path|^environment$/.test(key) && !isVendors(one.place.from))
      readPaths(survey, wordsOf(value), reasonOf(one));
    if (/^exec(start|stop|reload|condition)/.test(key)) {
      variables ??= environmentOf(survey, settings, user);
      const [prefix = ""] = /^[-@:+!|]*/.exec(value) ?? [];
      const words = value.slice(prefix.length).replaceAll("$$", "$");
      const command = prefix.includes("@") ? words.replace(/\s+\S+/, "") : words;
      const root = prefix.includes("+") ? undefined : setting("rootdirectory")?.value;
      const text = root ? `chroot ${shellWord(root)} ${command}` : command;
      const reason = reasonOf(one);
      survey.queue.command(text, prefix.includes("-") ? { ...reason, optional: true } : reason, variables);
    } else if (key === "deviceallow" && value.startsWith("/dev/")) {
      survey.add(reasonOf(one), may(`devname:${wordsOf(value)[0]?.slice("/dev/".length)}`));
    } else if (/^(rootimage|mountimages|extensionimages)$/.test(key)) {
      survey.add(reasonOf(one), DISK_IMAGE);
    } else if (type === "socket") survey.add(reasonOf(one), socketNeeds(key, value));
  }
}

/** systemd opens a service's sockets itself, so the program need not show what kind they are. */
function socketNeeds(key: string, value: string): Need[] {
  if (key === "socketprotocol" && value === "sctp") return may("sctp");
  if (key === "tcpcongestion") return congestionNeeds(value);
  if (key === "listennetlink") return may(...(netlinkProtocol(wordsOf(value)[0] ?? "") ?? []));
  return key.startsWith("listen") && value.startsWith("vsock") ? may("net-pf-40") : [];
}
