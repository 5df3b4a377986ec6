import { baseName } from "../../../support/file-names.ts";
import { table } from "../../../support/look-up.ts";
import { shellWord } from "../../../support/text.ts";
import { isOff, lastOf, type Setting, wordsOf } from "../../../syntax/ini.ts";
import type { Place } from "../../../syntax/lines.ts";
import { isKnown, type Variables } from "../../../syntax/shell/variables.ts";
import { asShellCommand } from "../../../syntax/unit-command.ts";
import type { User } from "../../../system/accounts.ts";
import { isVendors } from "../../../system/files/ownership.ts";
import {
  escapedPath,
  instanceOf,
  stemOf,
  typeOf,
  UNIT_TYPE,
  withAnyInstance,
  withSpecifiers,
} from "../../../system/unit-files.ts";
import { may, must, type Need } from "../../core/need.ts";
import type { Reason } from "../../core/reason.ts";
import { congestionNeeds } from "../../kinds/links.ts";
import { DISK_IMAGE } from "../../kinds/volumes.ts";
import { readPaths } from "../../programs/devices.ts";
import type { ServiceJob } from "../../survey/queue.ts";
import type { Survey } from "../../survey/survey.ts";
import { addMount } from "../storage/mounts.ts";
import { environmentOf } from "./unit-environment.ts";

const STARTS = /^(wants|requires(overridable)?|binds?to|upholds|onfailure|onsuccess|sockets|slice)$/;
/** These name paths, whose mounts the unit starts. */
const USES_PATHS =
  /^((requires|wants)mountsfor|(working|root)directory|rootimage|where|what|listen\w+|path\w+|directorynotempty)$/;
/** So do these, below a folder of their own. */
const parentFolder = table({
  statedirectory: "/var/lib",
  cachedirectory: "/var/cache",
  logsdirectory: "/var/log",
  configurationdirectory: "/etc",
});
const netlinkProtocol = table({
  xfrm: ["net-pf-16-proto-6"],
  netfilter: ["net-pf-16-proto-12"],
  iscsi: ["net-pf-16-proto-8"],
});
const LONGEST_NAME = 255;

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
  const real = file && survey.image.realPath(file);
  for (const setting of settings) setting.value = withSpecifiers(setting.value, name, user, real);
  survey.budget.spend(settings.length * 32, job.reason);
  const optional = job.reason.optional || settings.some(({ key }) => /^(condition|assert|execcondition)/.test(key));
  const reasonOf = ({ place }: Setting): Reason => ({ kind: "unit", ...place, optional });
  // A unit's conditions don't hold back those that it wants.
  const start = (other: string, place: Place, isOptional = job.reason.optional): void =>
    survey.queue.service(
      isKnown(other) ? other : withAnyInstance(other),
      { kind: "unit", ...place, optional: isOptional },
      user,
    );

  const linked = (link: string): string => baseName(link).replace("@.", () => `@${instanceOf(name) || stemOf(name)}.`);
  for (const from of new Set(names.flatMap((one) => units.links(one)))) start(linked(from), { from });
  for (const { path, place } of names.flatMap((one) => units.installedLinks(one))) start(linked(path), place, true);
  for (const setting of settings) {
    const { key, value, place } = setting;
    if (STARTS.test(key)) for (const other of wordsOf(value)) start(other, place);
    for (const other of impliedBy(setting)) start(other, place, true);
    for (const mount of pathsIn(setting).flatMap((path) => units.mountsOf(path))) start(mount, place, optional);
  }
  const triggered = file && triggeredBy(name, settings);
  if (triggered) start(triggered, { from: file }, optional);
  survey.queue.starting(file ?? name, () => readOwnWork(survey, name, settings, reasonOf, user));
  return file !== undefined;
}

/** The implicit dependencies of systemd.service(5), systemd.exec(5) and systemd.mount(5), other than on mounts. */
function impliedBy({ key, value }: Setting): string[] {
  if (key === "busname") return ["dbus.socket"];
  if (key === "lognamespace" && value) return [`systemd-journald@${value}.socket`];
  if (key === "options" && /(^|,)(usr|grp|prj)?j?quota/.test(value))
    return ["systemd-quotacheck.service", "quotaon.service"];
  return [];
}

function pathsIn({ key, value }: Setting): string[] {
  if (key === "privatetmp" || key === "dynamicuser") return isOff(value) ? [] : ["/tmp", "/var/tmp"];
  const parent = parentFolder(key);
  if (parent) return wordsOf(value).map((name) => `${parent}/${name.replace(/:.*/, "")}`);
  if (!USES_PATHS.test(key)) return [];
  // Some of these keys take a list, and others one path, which may have blanks.
  const whole = value.replace(/^-/, "");
  const quoted = Array.from(whole.matchAll(/"([^"]*)"/g), ([, path = ""]) => path);
  return [...new Set([whole, ...quoted, ...wordsOf(whole)])].filter((one) => one.startsWith("/"));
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
  } else if (type === "mount") readMountDropIn(survey, name, setting("type"), setting("options"), reasonOf);
  if (where) survey.add({ ...reasonOf(where), kind: "mount-unit" }, must("fs-autofs"));

  let variables: Variables | undefined;
  const ownRoot = setting("rootdirectory")?.value;
  // An empty assignment takes back the earlier ones.
  const resets = new Map<string, number>();
  settings.forEach(({ key, value }, index) => void (value === "" && resets.set(key, index)));
  for (const one of settings.filter(({ key }, index) => index > (resets.get(key) ?? -1))) {
    const { key, value } = one;
    if (/^(condition|assert)path|^(environment|ttypath|listenspecial)$/.test(key) && !isVendors(one.place.from))
      readPaths(survey, wordsOf(value), reasonOf(one));
    if (/^exec(start|stop|reload|condition)/.test(key)) {
      variables ??= environmentOf(survey, settings, user);
      const [prefix = ""] = /^[-@:+!|]*/.exec(value) ?? [];
      const words = asShellCommand(value.slice(prefix.length)).replaceAll("$$", "$");
      const command = prefix.includes("@") ? words.replace(/^("[^"]*"|'[^']*'|\S+)\s+("[^"]*"|\S+)/, "$1") : words;
      const root = prefix.includes("+") ? undefined : ownRoot;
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

/** A drop-in may change the type or the options of a mount that fstab has. */
function readMountDropIn(
  survey: Survey,
  name: string,
  type: Setting | undefined,
  options: Setting | undefined,
  reasonOf: (setting: Setting) => Reason,
): void {
  const changed = type ?? options;
  const mount = changed && survey.system.fstab().find(({ target }) => `${escapedPath(target)}.mount` === name);
  if (!mount) return;
  const own = { source: mount.source, type: type?.value || mount.type, options: options?.value ?? mount.options };
  addMount(survey, { ...reasonOf(changed), kind: "mount-unit" }, own);
}

/** systemd opens a service's sockets itself, so the program need not show what kind they are. */
function socketNeeds(key: string, value: string): Need[] {
  if (key === "socketprotocol" && value === "sctp") return may("sctp");
  if (key === "tcpcongestion") return congestionNeeds(value);
  if (key === "listennetlink") return may(...(netlinkProtocol(wordsOf(value)[0] ?? "") ?? []));
  return key.startsWith("listen") && value.startsWith("vsock") ? may("net-pf-40") : [];
}
