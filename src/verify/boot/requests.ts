import { type Catalog, wasPruned } from "../../modules/catalog.ts";
import { loadedBy } from "../../modules/modprobe-config.ts";
import { moduleName, namesOneModule, normalAlias } from "../../modules/names.ts";
import { resolveRequest } from "../../modules/resolve.ts";
import { describeAbsence, excludingLines } from "../../plan/absence.ts";
import { blockedModules } from "../../plan/blocked.ts";
import { byText, sortedSet } from "../../support/text.ts";
import type { Transcript } from "./transcript.ts";
import type { ModuleRequest } from "./types.ts";

interface Sighting {
  request: string;
  by: string;
  /** Whether modprobe said so. libkmod's answer is not seen. */
  failed: boolean;
}

const ONLY_ASKS = /^(?:-[a-zA-Z]*[nDRcVhl][a-zA-Z]*|--(?:dry-run|show.*|resolve-alias|dump-modversions|version|help))$/;
/** Where these are linked with libkmod, the probe sees them too. */
export const KMOD_TOOLS = /^(?:modprobe|modinfo|rmmod|depmod|kmod)$/;

export function loadedModules(transcript: Transcript, tags = ["early", "loaded"]): string[] {
  return sortedSet(tags.flatMap(transcript.said).map((text) => text.split(" ")[0] as string));
}

export function providersOf(catalog: Catalog, request: string): string[] {
  const { named, aliased } = resolveRequest(catalog, request);
  return [...named, ...aliased];
}

/** Whether the request names a module that the kernel was built with, and that dpkg was told not to unpack. */
function isExcluded(catalog: Catalog, request: string): boolean {
  return isLost(catalog, request) && excludingLines(catalog)(moduleName(request)) !== undefined;
}

function isLost(catalog: Catalog, request: string): boolean {
  return namesOneModule(request) && wasPruned(catalog, moduleName(request));
}

/** A note on the failed requests that a `path-exclude` line explains, if there are any. */
export function exclusionNotes(catalog: Catalog, requests: readonly ModuleRequest[]): string[] {
  const names = requests.flatMap(({ request, failed }) =>
    failed > 0 && isExcluded(catalog, request) ? [moduleName(request)] : [],
  );
  return names.length > 0 ? [describeAbsence(catalog, names)] : [];
}

/** Every request of a boot, counted. `unpruned` tells an alias whose module was removed from one that never had any. */
export function countRequests(transcript: Transcript, catalog: Catalog, unpruned?: Catalog): ModuleRequest[] {
  const loaded = new Set(loadedModules(transcript));
  const devices = new Set(transcript.said("device").map(normalAlias));
  const blocked = blockedModules(catalog);
  const usable = (request: string): string[] =>
    providersOf(catalog, request).filter((name) => !blocked.has(name) || loaded.has(name));
  const isAnswered = (request: string): boolean =>
    loaded.has(normalAlias(request)) ||
    usable(request).length > 0 ||
    catalog.config.linesFor("install", normalAlias(request)).length > 0;

  const byRequest = new Map<string, Sighting[]>();
  for (const sighting of [...modprobeCalls(transcript, isAnswered), ...libkmodLookups(transcript)]) {
    const key = normalAlias(sighting.request);
    if (!byRequest.has(key)) byRequest.set(key, []);
    byRequest.get(key)?.push(sighting);
  }
  return Array.from(byRequest, ([key, sightings]): ModuleRequest => {
    const { request } = sightings[0] as Sighting;
    const hasAnswer = isAnswered(request);
    const failed = sightings.filter((sighting) => sighting.failed || !hasAnswer).length;
    const wasRemoved =
      (isLost(catalog, request) && !isExcluded(catalog, request)) ||
      (usable(request).length === 0 && providersOf(unpruned ?? catalog, request).length > 0);
    return {
      request,
      count: sightings.length,
      failed,
      by: sortedSet(sightings.map(({ by }) => by)),
      ...(failed > 0 && { cause: wasRemoved ? "pruned" : hasAnswer ? "error" : "absent" }),
      device: devices.has(key),
    };
  }).sort((a, b) => byText(a.request, b.request));
}

function modprobeCalls(transcript: Transcript, isAnswered: (request: string) => boolean): Sighting[] {
  return transcript.said("modprobe").flatMap((record) => {
    const { requests, by, status } = parseModprobeCall(record.split(" "));
    // `modprobe -a` has one status for all its names; one that is unknown explains it.
    const failed = status !== "0" && (by === "kernel" || requests.every(isAnswered));
    return requests.map((request) => ({ request, by, failed }));
  });
}

/** From the words that templates/boot/modprobe.sh writes. */
export function parseModprobeCall(words: readonly string[]): { requests: string[]; by: string; status?: string } {
  const [status, caller = "", ...args] = words;
  if (/^(?:kworker\/|kthreadd$)/.test(caller))
    return { requests: [args.slice(args.indexOf("--") + 1).join(" ")], by: "kernel", status };
  const requests = args.some((arg) => ONLY_ASKS.test(arg)) ? [] : loadedBy(["modprobe", ...args]);
  return { requests, by: caller || "modprobe", status };
}

function libkmodLookups(transcript: Transcript): Sighting[] {
  return transcript.said("lookup").flatMap((record) => {
    const [, caller = "", request] = /^by="([^"]*)" name="(.+)"$/.exec(record) ?? [];
    if (request === undefined || KMOD_TOOLS.test(caller)) return [];
    // The kernel cuts a program's name at 15 bytes.
    const by = caller.includes("udev") ? "udev" : caller === "systemd-modules" ? "systemd-modules-load" : caller;
    return { request, by, failed: false };
  });
}
