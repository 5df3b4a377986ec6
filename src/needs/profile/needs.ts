import { isModuleName } from "../../modules/names.ts";
import { decodePasted, readUserFile } from "../../support/text.ts";
import { loadedModuleNeeds } from "../lsmod.ts";
import type { Context, Need } from "../need.ts";
import { factsOf, type Observation, sourceNames } from "../observation.ts";
import { parseProfile } from "./parse.ts";

export function readProfile(path: string): Observation {
  const { source, from } = sourceNames(path);
  return { kind: "profile", from, data: parseProfile(decodePasted(readUserFile(path)), source) };
}

export function profileNeeds(profile: Observation, context: Context): Need[] {
  const reason = (detail: string) => ({ kind: "profile", from: `${profile.from}: ${detail}` });
  // Many devices have no driver, and many drivers are no module.
  const guess = (what: string, detail: string): Need => ({ what, reason: reason(detail), optional: true });
  return [
    ...loadedModuleNeeds(factsOf(profile, "module"), { kind: "profile", from: profile.from }, context),
    ...factsOf(profile, "modalias").map((modalias) => guess(modalias, modalias)),
    ...factsOf(profile, "seen").map((name) => guess(name, "module statistics")),
    ...factsOf(profile, "driver").flatMap((fact) => {
      const [bus, module = "", ...words] = fact.split(" ");
      const name = words.join(" ");
      // A built-in driver may not tell its module, which it has on another kernel.
      const requests = isModuleName(module) ? [module] : [name, `${bus}:${name}`];
      return requests.map((what) => guess(what, `the ${bus} driver ${name}`));
    }),
    ...factsOf(profile, "mount").map((fact) => guess(`fs-${fact.split(" ")[0]}`, `mount ${fact}`)),
  ];
}
