import type { Catalog } from "../modules/catalog.ts";
import { drivesNoHardware } from "../modules/hardware.ts";
import type { Selection } from "../selection/stored.ts";
import { isVendors } from "../system/files/ownership.ts";
import type { ExplainedNeed } from "./core/need.ts";

/** What software needed in the learning boots. */
export function learnedNeeds({ learned, generations }: Selection, catalog: Catalog): ExplainedNeed[] {
  if (!learned) return [];
  // systemd asks for modules that it can do without, and that another kernel may lack.
  const isMakers = (program: string): boolean =>
    program !== "" && (!isVendors(program) || learned.programs.some(({ path }) => path === program));
  const asked = learned.requests.flatMap(({ request, by }) =>
    (by.length > 0 ? by : [""]).map((program) => ({
      what: request,
      reason: { kind: "learn", from: `the learning boot${program && `, by ${program}`}` },
      warnIfMissing: isMakers(program),
    })),
  );
  // Nothing had to ask for what the booted kernel has built in.
  const booted = learned.kernels.includes(catalog.version) ? [] : learned.kernels;
  const unasked = generations
    .flat()
    .filter(({ version }) => booted.includes(version))
    .flatMap(({ version, builtin }) =>
      builtin
        .filter((name) => catalog.modules.has(name) && drivesNoHardware(catalog, name))
        .map((what) => ({ what, reason: { kind: "formerly-built-in", from: version } })),
    );
  return [...asked, ...unasked];
}
