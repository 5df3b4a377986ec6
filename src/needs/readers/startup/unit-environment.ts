import { meaningfulLines } from "../../../support/text.ts";
import { lastOf, type Setting } from "../../../syntax/ini.ts";
import { parseShell } from "../../../syntax/shell/parse.ts";
import { assign, expansions, type Variables } from "../../../syntax/shell/variables.ts";
import { ROOT_HOME, type User } from "../../../system/accounts.ts";
import type { Survey } from "../../survey/survey.ts";

/** What a unit's commands inherit. `owner` is the user whose own systemd starts it. */
export function environmentOf(survey: Survey, settings: readonly Setting[], owner?: User): Variables {
  const variables: Variables = new Map();
  const name = lastOf(settings, "user")?.value;
  const home = (name ? survey.system.accounts().named(name) : owner)?.home;
  if (home) variables.set("HOME", [home]);
  const folder = lastOf(settings, "workingdirectory")?.value.replace(/^-/, "") ?? owner?.home;
  if (folder === "~") variables.set("PWD", [home ?? ROOT_HOME]);
  else if (folder?.startsWith("/")) variables.set("PWD", [folder]);
  const search = settings.filter(({ key }) => key === "execsearchpath").map(({ value }) => value);
  if (search.length > 0) variables.set("PATH", search);
  const texts = settings.flatMap(({ key, value }) => {
    if (key !== "environmentfile") return key === "environment" ? [value] : [];
    return survey.files.expand(value.replace(/^-/, "")).flatMap((path) =>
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
