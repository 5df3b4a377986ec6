// Commands that wait in a configuration file for a login, an update or a crash. Many of these files are a package's,
// and no line need ever run, so each command is a guess: what it asks for stays, and an unknown program is no warning.

import { loadedBy } from "../../../modules/modprobe-config.ts";
import { systemCode } from "../../../support/errors.ts";
import { baseName } from "../../../support/file-names.ts";
import type { Line } from "../../../support/text.ts";
import {
  aptCommands,
  logrotateScripts,
  pamCommands,
  sshdCommands,
  sshKeyCommands,
  sudoCommands,
} from "../../../syntax/hook-commands.ts";
import { parseIni } from "../../../syntax/ini.ts";
import { type ConfigFile, type Place, placeText } from "../../../syntax/lines.ts";
import { UNKNOWN } from "../../../syntax/shell/variables.ts";
import { atHome, type User } from "../../../system/accounts.ts";
import { isStockLoginScript } from "../../../system/added-files.ts";
import { isLeftOver } from "../../../system/files/find.ts";
import type { Survey } from "../../survey/survey.ts";
import type { MayRun } from "../../table/entry.ts";

/** sudo takes a command with no arguments for one with any. */
const TAKES_ANY_MODULE = /^\S*\/(modprobe|insmod)(\s+-\S+)*(\s+\*)?\s*$/;

const SYNTAXES: Record<MayRun["syntax"], (text: string) => Line[]> = {
  logrotate: logrotateScripts,
  apt: aptCommands,
  sshd_config: sshdCommands,
  authorized_keys: sshKeyCommands,
  pam: pamCommands,
  shell: (text) => [{ number: 1, text }],
};

/** Queues the commands in some files. A path that starts with `~/` is looked for in every home. */
export function startCommandsIn(survey: Survey, { syntax, files }: MayRun): void {
  const homes = (): string[] => survey.system.accounts().homes();
  const globs = files.flatMap((glob) => (glob.startsWith("~/") ? homes().map((home) => home + glob.slice(1)) : glob));
  for (const { path, text } of readableFiles(survey, "commands", globs).filter((file) => !isLeftOver(file.path)))
    for (const command of SYNTAXES[syntax](text))
      startOnDemand(survey, { from: path, line: command.number }, command.text);
}

const SHELL_SETTINGS = [
  "/etc/profile",
  "/etc/profile.d/*.sh",
  "/etc/bash.bashrc",
  "/etc/bashrc",
  "/etc/zsh/z*",
  "/etc/update-motd.d/*",
];
const OWN_SCRIPT =
  /^\.(profile|bash_(profile|login|logout|aliases)|(bash|ash|k?sh|mksh|zsh)rc|z(profile|login|shenv)|xprofile)$/;
const OWN_AUTOSTART = ["openbox/autostart", "labwc/autostart"];

/** The scripts that a user's shell or desktop reads at a login. */
export function ownLoginScripts({ image }: Survey, { home }: User): string[] {
  const names = image.list(home);
  const autostart = names.includes(".config") ? OWN_AUTOSTART.map((file) => `.config/${file}`) : [];
  return [...names.filter((name) => OWN_SCRIPT.test(name)), ...autostart].map((name) => `${home}/${name}`);
}

/** Anyone who has a shell may log in. */
export function startLoginScripts(survey: Survey): void {
  for (const user of survey.system.accounts().whoLogIn()) {
    const own = permitted(survey, user.home, () => ownLoginScripts(survey, user));
    for (const { path } of readableFiles(survey, "login", [...(user.name === "root" ? SHELL_SETTINGS : []), ...own])) {
      const how = { variables: atHome(user), language: "shell", isGuess: true } as const;
      const reason = { kind: "hook", from: path, optional: true, isGuess: true };
      if (!isLeftOver(path) && !isStockLoginScript(survey.image, path)) survey.queue.script(path, reason, how);
    }
    const entries = own.length > 0 ? readableFiles(survey, "login", [`${user.home}/.config/autostart/*.desktop`]) : [];
    for (const { key, value, place } of entries.flatMap(parseIni))
      if (key === "exec") startOnDemand(survey, place, value);
  }
}

export function startPamCommands(survey: Survey): void {
  startCommandsIn(survey, { syntax: "pam", files: ["/etc/pam.conf", "/etc/pam.d/*"] });
}

/** What sudoers allows is what a web page or an application, which runs as a plain user, may start as root. */
export function startSudoCommands(survey: Survey): void {
  for (const file of survey.files.unread("sudoers", "/etc/sudoers", "/etc/sudoers.d/*")) {
    for (const { number, text } of sudoCommands(file.text)) {
      const place = { from: file.path, line: number };
      startOnDemand(survey, place, text.replaceAll("*", UNKNOWN));
      const words = text.trim().split(/\s+/);
      if (!TAKES_ANY_MODULE.test(text) || loadedBy([...words, "*"]).length === 0) continue;
      const program = baseName(words[0] ?? "");
      survey.warn(
        "run-time-module",
        `${placeText(place)}: this lets ${program} load any module, and only the running system knows which; name them with --keep`,
      );
    }
  }
}

export function startOnDemand(survey: Survey, place: Place, text: string): void {
  survey.queue.command(text, { kind: "hook", ...place, optional: true, isGuess: true });
}

function readableFiles(survey: Survey, purpose: string, globs: readonly string[]): ConfigFile[] {
  return globs
    .flatMap((glob) => permitted(survey, glob, () => survey.files.expand(glob)))
    .flatMap((path) => permitted(survey, path, () => survey.files.unread(purpose, path)));
}

/** Anyone may plan on a folder that is root's, but not read its secrets. Whoever may prune it can. */
function permitted<T>(survey: Survey, path: string, read: () => T[]): T[] {
  try {
    return read();
  } catch (error) {
    if (systemCode(error) !== "EACCES") throw error;
    survey.unread.add(path);
    return [];
  }
}
