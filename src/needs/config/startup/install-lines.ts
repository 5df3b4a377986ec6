import { baseName } from "../../../support/file-names.ts";
import { parseShell } from "../../../syntax/shell/parse.ts";
import type { Survey } from "../survey.ts";

/** What modprobe.d's `install` lines run. The plan follows their plain `modprobe` calls itself. */
export function readInstallLines(survey: Survey): void {
  const { config, modules } = survey.catalog;
  for (const { pattern, command, place } of config.directives) {
    const runsMore = parseShell(command ?? "").some(
      ({ words: [head = ""] }) => !/^(modprobe|insmod|true|false|exit|[:{}])$/.test(baseName(head)),
    );
    if (!command || !runsMore) continue;
    const run = (text: string): void =>
      survey.queue({ type: "command", text, reason: { kind: "install", ...place, optional: true } });
    if (modules.has(pattern)) survey.onceLoaded([pattern], () => run(command));
    // Anything may ask for a name that is no module.
    else run(command.replace(/[\w/]{0,64}\b(modprobe|insmod)(?=\s)/g, ":"));
  }
}
