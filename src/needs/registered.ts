import { type Catalog, isBuiltIn } from "../modules/catalog.ts";
import type { Registered } from "../modules/registered-devices.ts";
import { readAsset } from "../support/assets.ts";
import { meaningfulLines } from "../support/text.ts";
import type { ExplainedNeed, Need } from "./need.ts";

let known: Map<string, string[]> | undefined;

/** What this same search finds in Debian's kernels. Built-in code has no file to search, and a lost driver no alias. */
export function knownDrivers(): Map<string, string[]> {
  known ??= new Map(
    meaningfulLines(readAsset("templates/rules/registered-devices.txt")).map(({ text }) => {
      const [parent = "", ...drivers] = text.split(" ");
      return [parent, drivers];
    }),
  );
  return known;
}

/** What udev will ask for when a module makes its devices. Most strings name no device, so `isDevice` sifts the requests. */
export function deviceRequests(
  parent: string,
  registered: Registered | undefined,
  isDevice: (request: string) => boolean,
): Need[] {
  const platform = (registered?.names ?? []).map((name) => `platform:${name}`).filter(isDevice);
  const auxiliary = registered?.hasAuxiliary ? [{ what: `auxiliary:${parent}.*`, as: "family" as const }] : [];
  return [...platform.map((what) => ({ what })), ...auxiliary];
}

/** The drivers of the devices that a module registers in code. No device tree and no dependency leads to them. */
export function registeredNeeds(
  parent: string,
  registered: Registered | undefined,
  isDevice: (request: string) => boolean,
): ExplainedNeed[] {
  const drivers = (knownDrivers().get(parent) ?? []).map((what) => ({ what }));
  const reason = { kind: "device", from: parent };
  return [...deviceRequests(parent, registered, isDevice), ...drivers].map((need) => ({
    ...need,
    when: [parent],
    reason,
    optional: true,
  }));
}

/** Built-in code always runs, and no evidence shows whether it found its hardware. */
export function builtInDeviceNeeds(catalog: Catalog): ExplainedNeed[] {
  return [...knownDrivers()]
    .filter(([parent]) => isBuiltIn(catalog, parent))
    .flatMap(([parent, drivers]) =>
      drivers.map((what) => ({
        what,
        reason: { kind: "device", from: `${parent}, which is built in` },
        optional: true,
      })),
    );
}
