import { wasPruned } from "../../../modules/catalog.ts";
import { isModuleName } from "../../../modules/names.ts";
import { factsOf, type Observation, sourceNames } from "../../../selection/observation.ts";
import { decodePasted } from "../../../support/text.ts";
import { readUserFile } from "../../../support/user-file.ts";
import { type Context, type ExplainedNeed, explained, guessed } from "../../core/need.ts";
import { filesystemNeeds, rootFilesystemNeeds } from "../../kinds/filesystems.ts";
import type { FreshObservation } from "./listing.ts";
import { loadedModuleNeeds } from "./lsmod.ts";
import { parseProfile, profileMachines } from "./profile-text.ts";

export function readProfile(path: string): FreshObservation {
  const { source, from } = sourceNames(path);
  const text = decodePasted(readUserFile(path));
  return { kind: "profile", from, path, data: parseProfile(text, source), machines: profileMachines(text) };
}

export function profileNeeds(profile: Observation, context: Context): ExplainedNeed[] {
  const whole = { kind: "profile", from: profile.from };
  const mounts = factsOf(profile, "mount");
  const reason = (detail: string) => ({ ...whole, detail });
  // Many devices have no driver, and many drivers are no module.
  const guess = (what: string, detail: string): ExplainedNeed => ({ what, reason: reason(detail), optional: true });
  return [
    ...loadedModuleNeeds(factsOf(profile, "module"), profile, context),
    ...factsOf(profile, "modalias").map((modalias) => guess(modalias, modalias)),
    ...factsOf(profile, "seen").map((name) => guess(name, "module statistics")),
    ...factsOf(profile, "missed").map((name) => ({
      ...guess(name, "logged by the watch on the device"),
      // Pruning the same image again can't bring it back. Another kernel may rightly have no such module.
      warnIfMissing: wasPruned(context.catalog, name),
    })),
    ...factsOf(profile, "driver").flatMap((fact) => {
      const [bus, module = "", ...words] = fact.split(" ");
      const name = words.join(" ");
      // A built-in driver may not tell its module, which it has on another kernel.
      const requests = isModuleName(module) ? [module] : [name, `${bus}:${name}`];
      return requests.map((what) => guess(what, `the ${bus} driver ${name}`));
    }),
    ...mounts.flatMap((fact) => {
      const [type = "", options = ""] = fact.split(" ");
      // The device also mounts filesystems that are only ever built in.
      return explained(guessed(filesystemNeeds(type, options, context)), reason(`mount ${type}`), context.catalog);
    }),
    ...(mounts.length === 0 ? rootFilesystemNeeds(whole, context) : []),
  ];
}
