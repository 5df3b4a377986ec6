import { type Catalog, hasModule } from "../../modules/catalog.ts";
import { blockedModules } from "../../plan/blocked.ts";
import { computeClosure } from "../../plan/closure.ts";
import { countRequests, loadedModules, providersOf } from "./requests.ts";
import type { Transcript } from "./transcript.ts";
import type { Difference } from "./types.ts";

interface Booted {
  catalog: Catalog;
  transcript: Transcript;
}

/**
 * Goes by what the unpruned guest loaded, not by what the pruned one missed: a workload stops at its first failure,
 * and many requests fail on any kernel.
 */
export function differenceOf(pruned: Booted, { catalog, transcript }: Booted): Difference {
  const closureOf = (names: string[]): Set<string> => {
    const needs = names.map((what) => ({ what, reason: { kind: "keep", from: what } }));
    return new Set(computeClosure(catalog, needs).needed.keys());
  };
  const loaded = loadedModules(transcript);
  // What the pruned guest loaded without having it came from its initramfs.
  const alsoLoaded = new Set(loadedModules(pruned.transcript));
  const blocked = blockedModules(pruned.catalog);
  const missing = loaded.filter(
    (name) =>
      catalog.modules.has(name) && (!hasModule(pruned.catalog, name) || blocked.has(name)) && !alsoLoaded.has(name),
  );

  const forDevices = closureOf(transcript.said("device").flatMap((modalias) => providersOf(catalog, modalias)));
  const asked = countRequests(transcript, catalog).filter(({ device, by }) => !device && by.join() !== "udev");
  const early = new Set(loadedModules(transcript, ["early"]));
  const forSoftware = closureOf([
    ...asked.flatMap(({ request }) => providersOf(catalog, request)),
    ...loaded.filter((name) => !early.has(name) && !forDevices.has(name)),
  ]);
  const qemuDrivers = missing.filter((name) => forDevices.has(name) && !forSoftware.has(name));

  const keep = new Map(missing.filter((name) => !qemuDrivers.includes(name)).map((name) => [name, closureOf([name])]));
  // One at a time, so that one name of a loop stays.
  for (const name of keep.keys()) {
    if ([...keep].some(([other, closure]) => other !== name && closure.has(name))) keep.delete(name);
  }
  return { keep: [...keep.keys()], qemuDrivers };
}
