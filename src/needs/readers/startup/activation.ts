import { baseName } from "../../../support/file-names.ts";
import { meaningfulLines } from "../../../support/text.ts";
import { lastOf, parseIni } from "../../../syntax/ini.ts";
import { asShellCommand } from "../../../syntax/unit-command.ts";
import { atHome, type User } from "../../../system/accounts.ts";
import { isLeftOver } from "../../../system/files/find.ts";
import { at, type Reason } from "../../core/reason.ts";
import { type Call, optionValue } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";
import { ownLoginScripts } from "./on-demand.ts";

const BUS_FOLDERS = ["/etc", "/usr/local/share", "/usr/share", "/lib"].map((root) => `${root}/dbus-1/system-services`);
const GENERATOR_FOLDERS = ["/etc", "/usr/local/lib", "/usr/lib", "/lib"].map(
  (root) => `${root}/systemd/system-generators`,
);
const UNIT_NAME =
  /(?<![\w$@{.-])([\w.-]{1,255})(@[^\s/"']{0,255}?)?\.(service|socket|target|timer|path|mount)(?![\w.])/g;

/** The system bus starts a service when anyone calls it, enabled or not. */
export function startBusServices(survey: Survey, way: "unit" | "command"): void {
  for (const file of survey.files.unread(`dbus ${way}`, ...BUS_FOLDERS.map((folder) => `${folder}/*.service`))) {
    const settings = parseIni(file);
    const unit = way === "unit" ? lastOf(settings, "systemdservice") : undefined;
    const { value, place } = unit ?? lastOf(settings, "exec") ?? {};
    if (!value || !place) continue;
    const reason = { kind: "dbus", ...place, optional: true };
    if (unit) survey.queue.service(value, reason);
    else survey.queue.command(asShellCommand(value), reason);
  }
}

/** systemd runs every generator at boot. One that is a script is taken to start each unit that it names. */
export function startGenerators(survey: Survey): void {
  for (const path of GENERATOR_FOLDERS.flatMap((folder) => survey.files.entries(`${folder}/*`))) {
    const name = baseName(path);
    // One in /etc masks another of its name, most often as a link to /dev/null.
    if (!survey.seen.isFirst(`generator ${name}`) || isLeftOver(path) || !survey.image.stat(path)?.size) continue;
    const reason: Reason = { kind: "generator", from: path, optional: true };
    survey.queue.script(path, reason);
    for (const { generates } of survey.programs().called(path))
      if (generates && survey.files.entries(...generates.from).length > 0) survey.queue.command(generates.runs, reason);
    if (/^systemd-[a-z-]+-generator$/.test(name) || !survey.files.isExecutableScript(path)) continue;
    for (const line of meaningfulLines(survey.image.readText(path) ?? "")) {
      for (const [, prefix, instance, type] of line.text.matchAll(UNIT_NAME)) {
        const unit = `${prefix}${instance ?? ""}.${type}`;
        const isOpen = instance !== undefined && !/^@[\w.:-]+$/.test(instance);
        for (const one of isOpen ? instancesOf(survey, `${prefix}@.${type}`) : [unit])
          survey.queue.service(one, { ...at("generator", path, line.number), optional: true });
      }
    }
  }
}

/** A template that reads `/etc/a/%i.conf` has an instance for each such file. Any other may have any. */
function instancesOf(survey: Survey, template: string): string[] {
  const units = survey.system.units();
  const named = (instance: string): string => template.replace("@.", () => `@${instance}.`);
  const patterns = units
    .settings([template], units.fileOf(template))
    .filter(({ key }) => key.startsWith("exec"))
    .flatMap(({ value }) => value.match(/\/etc\/[^\s"'%]{0,255}%i[^\s"'%;]{0,255}/g) ?? []);
  if (patterns.length === 0) return [named("*")];
  return patterns.flatMap((pattern) => {
    const [before = "", after = ""] = pattern.split("%i");
    return survey.files
      .entries(`${before}*${after}`)
      .map((path) => named(path.slice(before.length, path.length - after.length)));
  });
}

/** A user who lingers has a systemd of their own from boot on. */
export function startLingeringUsers(survey: Survey): void {
  for (const from of survey.files.entries("/var/lib/systemd/linger/*"))
    startOwnSystemd(survey, survey.system.accounts().named(baseName(from)), { kind: "unit", from, optional: true });
}

/** A terminal that logs a user in by itself, as on a kiosk, runs that user's login scripts at boot. */
export function runLogin(survey: Survey, call: Call): void {
  const name = optionValue(call.args, ...(call.name === "login" ? ["-f"] : ["--autologin", "-a"]));
  if (!name || !survey.seen.isFirst(`login ${name}`)) return;
  const user = survey.system.accounts().named(name);
  const reason = { ...call.reason, optional: true };
  const variables = atHome(user);
  for (const path of survey.files.expand("/etc/profile.d/*.sh", ...ownLoginScripts(survey, user)))
    survey.queue.script(path, reason, { variables, language: "shell" });
  startOwnSystemd(survey, user, reason);
}

function startOwnSystemd(survey: Survey, user: User, reason: Reason): void {
  for (const target of ["default", "basic", "sockets", "timers", "paths"])
    survey.queue.service(`${target}.target`, reason, user);
}
