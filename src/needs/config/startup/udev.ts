import { configFiles } from "../../../modules/config-files.ts";
import { wordsOf } from "../../../syntax/ini.ts";
import { continuedLines } from "../../../syntax/lines.ts";
import type { Need } from "../../need.ts";
import { at } from "../../reason.ts";
import { may } from "../../requests.ts";
import { settingNeeds } from "../settings.ts";
import type { Survey } from "../survey.ts";

const ACTS = /RUN|PROGRAM|IMPORT\{program|SYSTEMD_WANTS|(ATTR|SYSCTL)\{[^}]{1,200}\}\s*:?=(?!=)/;
const PAIR = /\b([A-Z_]{1,20})(?:\{([^}]{0,200})\})?\s*([=!+:-]?=)\s*[ei]?"((?:\\"|[^"]){0,8192})"/g;

/** What udev's rules load, run and start. Each hangs on a device that may be absent. */
export function readUdevRules(survey: Survey): void {
  for (const { path, text } of configFiles(survey.image, "udev/rules.d", ".rules")) {
    if (!ACTS.test(text)) continue;
    for (const line of continuedLines(text).filter((one) => ACTS.test(one.text))) {
      const reason = { ...at("udev", path, line.number), optional: true };
      const pairs = Array.from(line.text.matchAll(PAIR), ([, key, detail = "", operator, value = ""]) => ({
        key,
        detail,
        operator,
        value,
      }));
      const matched = (name: string): string | undefined =>
        pairs.find(({ key, operator }) => key === name && operator === "==")?.value;
      // A rule for the arrival of a module holds only where that module stays.
      const when = matched("SUBSYSTEM") === "module" ? matched("KERNEL")?.split("|").filter(Boolean) : undefined;
      const add = (needs: Need[]): void => survey.add(reason, when ? needs.map((need) => ({ ...need, when })) : needs);
      for (const { key, detail, operator, value } of pairs) {
        const words = value.trim().split(/\s+/);
        if (detail === "builtin") add(words[0] === "kmod" ? may(...words.slice(2, 256)) : []);
        else if (key === "RUN" || key === "PROGRAM" || detail === "program") {
          // A device's own alias is the hardware's to tell.
          const command = value.replace(/\$env\{MODALIAS\}|%E\{MODALIAS\}|\$modalias/gi, "").replaceAll('\\"', '"');
          const helper = survey.expand(`/usr/lib/udev/${words[0]}`)[0] ?? survey.expand(`/lib/udev/${words[0]}`)[0];
          if (helper) survey.queue({ type: "script", path: helper, reason });
          else survey.queue({ type: "command", text: command.replaceAll("$$", "$"), reason });
        } else if (operator === "==" || operator === "!=") continue;
        else if (detail === "SYSTEMD_WANTS")
          for (const name of wordsOf(value)) survey.queue({ type: "service", name, reason });
        else if (key === "ATTR" || key === "SYSCTL") add(settingNeeds(detail, value));
      }
    }
  }
}
