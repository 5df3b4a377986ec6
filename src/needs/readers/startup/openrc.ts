import { baseName } from "../../../support/file-names.ts";
import { shellWord } from "../../../support/text.ts";
import { parseIni, wordsOf } from "../../../syntax/ini.ts";
import { parseShell } from "../../../syntax/shell/parse.ts";
import { at } from "../../core/reason.ts";
import type { ServiceJob } from "../../survey/queue.ts";
import type { Survey } from "../../survey/survey.ts";

const SETTINGS = ["/etc/rc.conf", "/etc/rc.conf.d/*.conf"];

export const isOpenrcScript = (text: string): boolean => /^#!.*(openrc-run|runscript)/.test(text);

/** Queues what openrc-run does: it reads the settings and the script, and starts the dependencies and the daemon. */
export function startOpenrcScript(survey: Survey, service: string, path: string): void {
  // `net.eth0` also has the settings of `net`, and each runlevel may have its own.
  const folder = path.replace(/init\.d\/[^/]*$/, "conf.d");
  const levels = ["", ...survey.image.list("/etc/runlevels").map((level) => `.${level}`)];
  const names = [...new Set([service.replace(/\..*/, ""), service])];
  const own = names.flatMap((name) => levels.map((level) => `${folder}/${name}${level}`));
  const id = service.replace(/\W/g, "_");
  const dependencies = ["need", "want"].map((verb) =>
    [
      verb,
      ...[`rc_${verb}`, `rc_${id}_${verb}`, `RC_${verb.toUpperCase()}`, `RC_${id}_${verb.toUpperCase()}`].map(
        (name) => `$${name}`,
      ),
    ].join(" "),
  );
  const lines = [
    ...[...survey.files.expand(...SETTINGS, ...own), path].map((file) => `. ${shellWord(file)}`),
    ...dependencies,
    // biome-ignore lint/suspicious/noTemplateCurlyInString: shell
    "${command:-true} ${command_args:-} ${command_args_foreground:-} ${command_args_background:-}",
  ];
  const variables = new Map([
    ...["RC_SVCNAME", "SVCNAME"].map((name): [string, string[]] => [name, [service]]),
    ...["0", "RC_SERVICE"].map((name): [string, string[]] => [name, [path]]),
  ]);
  survey.queue.command(lines.join("\n"), { ...at("script", path, 1), optional: true }, variables, { isClean: true });
}

/** A name with no script, such as `net`, stands for the services that provide it. One in a runlevel is enough. */
export function startProviders(survey: Survey, { name, reason }: ServiceJob): void {
  if (!survey.image.stat("/etc/runlevels") || !/^[\w.-]+$/.test(name) || !survey.seen.isFirst(`provider ${name}`))
    return;
  const provides = (path: string): boolean => {
    const text = survey.files.scriptText(path) ?? "";
    survey.budget.spend(text.length / 64, reason);
    return (
      text.includes("provide") &&
      text.includes(name) &&
      parseShell(text).some(({ words }) => words[0] === "provide" && words.includes(name))
    );
  };
  if (survey.files.expand("/etc/runlevels/*/*").some(provides)) return;
  for (const path of survey.files.expand("/etc/init.d/*").filter(provides))
    survey.queue.service(baseName(path), { ...reason, optional: true });
}

/** `rc_hotplug` lets the device manager start services. Where it allows all, that is those of network links. */
export function startHotplugged(survey: Survey): void {
  for (const { path, text } of survey.image.stat("/etc/runlevels") ? survey.files.unread("hotplug", ...SETTINGS) : []) {
    for (const { key, value, place } of parseIni({ path, text })) {
      const patterns = key === "rc_hotplug" ? wordsOf(value).map((one) => (one === "*" ? "net.*" : one)) : [];
      for (const script of survey.files.expand(...patterns.map((one) => `/etc/init.d/${one}`)))
        survey.queue.service(baseName(script), { kind: "script", ...place, optional: true });
    }
  }
}
