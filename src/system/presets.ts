import type { Image } from "../image/image.ts";
import { configFiles } from "../modules/config-files.ts";
import { Refusal } from "../support/errors.ts";
import { fnmatch } from "../support/fnmatch.ts";
import { meaningfulLines } from "../support/text.ts";
import { wordsOf } from "../syntax/ini.ts";
import type { Place } from "../syntax/lines.ts";
import { type InstallLink, instanceOf, UNIT_TYPE, type UnitFiles, withSpecifiers } from "./unit-files.ts";

const MOST_UNITS = 20_000;
const FOLDER_ENDINGS = { wantedby: "wants", requiredby: "requires", upheldby: "upholds" };

/** The links that `systemctl preset-all` makes, as a first boot does. It enables every unit that no preset disables. */
export function presetLinks(image: Image, units: UnitFiles): InstallLink[] {
  const rules = configFiles(image, "systemd/system-preset", ".preset")
    .flatMap(({ path, text }) =>
      meaningfulLines(text, "#;").map((line) => ({
        words: line.text.split(/\s+/),
        place: { from: path, line: line.number },
      })),
    )
    .filter(({ words }) => /^(enable|disable|ignore)$/.test(words[0] ?? ""));
  const enabled = new Map<string, Place>();
  for (const name of units.names().filter((one) => UNIT_TYPE.test(one) && units.realName(one) === one)) {
    const { words: [verb, , ...instances] = ["enable"], place = { from: "/etc/machine-id" } } =
      rules.find(({ words }) => fnmatch(words[1] ?? "", name)) ?? {};
    const names =
      name.includes("@.") && instances.length > 0 ? instances.map((one) => withInstance(name, one)) : [name];
    if (verb === "enable") for (const one of names) enabled.set(one, place);
  }
  return installLinks(units, enabled);
}

/** The links that enabling some units makes, with those of the units that their `Also=` names. */
function installLinks(units: UnitFiles, enabled: Map<string, Place>): InstallLink[] {
  const links: InstallLink[] = [];
  // A Map's iterator also visits what is added meanwhile.
  for (const [name, place] of enabled) {
    if (units.isMasked(name)) continue;
    // Templates can name each other without end.
    if (enabled.size > MOST_UNITS)
      throw new Refusal(
        "limit",
        `${units.fileOf(name)}: Also= leads to over ${MOST_UNITS} units`,
        "mend the loop, or use --no-infer",
      );
    const settings = units.settings([name], units.fileOf(name)).filter(({ section }) => section === "install");
    const listed = (key: string, unit = name): string[] => {
      const own = settings.filter((setting) => setting.key === key);
      // An empty assignment takes back the earlier ones.
      const kept = own.slice(own.findLastIndex(({ value }) => value === "") + 1);
      return kept.flatMap(({ value }) => wordsOf(withSpecifiers(value, unit)));
    };
    const unit = withInstance(name, listed("defaultinstance").at(-1) ?? "");
    for (const [key, ending] of Object.entries(FOLDER_ENDINGS)) {
      // A template with no instance gets that of the unit which wants it.
      for (const other of listed(key, unit).filter((one) => !unit.includes("@.") || one.includes("@")))
        links.push({ path: `${other}.${ending}/${unit}`, unit, place });
    }
    for (const alias of listed("alias", unit))
      links.push({ path: withInstance(alias, instanceOf(name)), unit: name, place });
    for (const other of listed("also", unit)) if (!enabled.has(other)) enabled.set(other, place);
  }
  return links;
}

const withInstance = (name: string, instance: string): string => name.replace("@.", () => `@${instance}.`);
