// Commands that wait in a configuration file for a login, an update or a crash. Many of these files are a package's,
// and no line need ever run, so each command is a guess: what it asks for stays, and an unknown program is no warning.
import { loadedBy } from "../../../modules/modprobe-command.ts";
import { systemCode } from "../../../support/errors.ts";
import { baseName } from "../../../support/file-names.ts";
import { table } from "../../../support/look-up.ts";
import type { Line } from "../../../support/text.ts";
import {
  aptCommands,
  logrotateScripts,
  pamCommands,
  sshdCommands,
  sshKeyCommands,
  sudoCommands,
} from "../../../syntax/hook-commands.ts";
import { type ConfigFile, type Place, placeText } from "../../../syntax/lines.ts";
import { UNKNOWN } from "../../../syntax/shell/variables.ts";
import { isLeftOver } from "../../../system/files/find.ts";
import type { Survey } from "../../survey/survey.ts";

/** sudo takes a command with no arguments for one with any. */
const TAKES_ANY_MODULE = /^\S*\/(modprobe|insmod)(\s+-\S+){0,8}(\s+\*)?\s*$/;

const readerOf = table<(survey: Survey) => void>({
  logrotate: (survey) =>
    startAll(survey, survey.files.unread("logrotate", "/etc/logrotate.conf", "/etc/logrotate.d/*"), logrotateScripts),
  "apt apt-get apt.systemd.daily unattended-upgrade": (survey) =>
    startAll(survey, survey.files.unread("apt", "/etc/apt/apt.conf", "/etc/apt/apt.conf.d/*"), aptCommands),
  sshd: (survey) => {
    const settings = ["/etc/ssh/sshd_config", "/etc/ssh/sshd_config.d/*.conf"];
    startAll(survey, readableFiles(survey, settings), sshdCommands);
    startAll(survey, readableFiles(survey, ["/etc/ssh/sshrc"]), (text) => [{ number: 1, text }]);
    startKeyCommands(survey);
  },
  dropbear: startKeyCommands,
});

/** Queues what a program that is started may run by its configuration. */
export function startCommandsOf(survey: Survey, program: string): void {
  const read = readerOf(program);
  if (read && survey.seen.isFirst(`on demand ${program}`)) read(survey);
}

export function startPamCommands(survey: Survey): void {
  startAll(survey, readableFiles(survey, ["/etc/pam.conf", "/etc/pam.d/*"]), pamCommands);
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

function startKeyCommands(survey: Survey): void {
  const paths = survey.system
    .accounts()
    .homes()
    .map((home) => `${home}/.ssh/authorized_keys*`);
  startAll(survey, readableFiles(survey, [...paths, "/etc/dropbear/authorized_keys"]), sshKeyCommands);
}

function startAll(survey: Survey, files: readonly ConfigFile[], commandsIn: (text: string) => Line[]): void {
  for (const { path, text } of files.filter((file) => !isLeftOver(file.path)))
    for (const command of commandsIn(text)) startOnDemand(survey, { from: path, line: command.number }, command.text);
}

/** Anyone may plan on a folder that is root's, but not read its secrets. Whoever may prune it can. */
function readableFiles(survey: Survey, globs: readonly string[]): ConfigFile[] {
  const permitted = <T>(read: () => T[]): T[] => {
    try {
      return read();
    } catch (error) {
      if (systemCode(error) !== "EACCES") throw error;
      return [];
    }
  };
  return globs
    .flatMap((glob) => permitted(() => survey.files.expand(glob)))
    .flatMap((path) => permitted(() => [{ path, text: survey.image.readText(path) ?? "" }]));
}
