import { type Catalog, isBuiltIn } from "../../modules/catalog.ts";
import { drivesNoHardware } from "../../modules/hardware.ts";
import { normalAlias } from "../../modules/names.ts";
import { computeClosure } from "../../plan/closure.ts";
import type { Learned } from "../../selection/learned.ts";
import { baseName } from "../../support/file-names.ts";
import { isVendors } from "../../system/files/ownership.ts";
import { HERE } from "../boot/agent.ts";
import { KMOD_TOOLS, loadedModules, parseModprobeCall, providersOf } from "../boot/requests.ts";
import type { Transcript } from "../boot/transcript.ts";
import { type Process, programsOf, quotedName, type Trace, type TracedEvent, WORKLOAD } from "./trace.ts";

/** A learning boot, as far as it tells who needed what. */
export interface Seen {
  catalog: Catalog;
  transcript: Transcript;
  trace: Trace;
  /** The programs that are in no table. */
  watched: readonly string[];
  /** The modules by which the guest found its root and its network. */
  bootDrivers: readonly string[];
  /** Whether an earlier prune removed what would answer a request. */
  isLost(request: string): boolean;
}

interface Ask {
  request: string;
  process?: Process;
  /** Set for the use of something that the kernel may have had already, and then did not ask for. */
  isUse?: boolean;
}

/** These act on the hardware that they find, or on being in a virtual machine. */
const FOLLOWS_HARDWARE = /\/(?:(?:systemd-)?udevd|udevadm|mdevd?|systemd|systemd-[^/]*-generator)$/;

/** What the image's software needed, without what QEMU's hardware and our way of booting brought in. */
export function softwareRequests(seen: Seen): Learned["requests"] {
  const { catalog, transcript, trace, watched } = seen;
  const closureOf = (requests: readonly string[]): ReadonlyMap<string, unknown> =>
    computeClosure(
      catalog,
      requests.map((what) => ({ what, reason: { kind: "learn", from: "" } })),
    ).needed;
  const loaded = new Set(loadedModules(transcript).flatMap((name) => providersOf(catalog, name)));
  const made = new Set(transcript.said("made").map(normalAlias));
  const devices = new Set(transcript.said("device").map(normalAlias));
  const isQemus = (request: string): boolean => devices.has(normalAlias(request)) && !made.has(normalAlias(request));
  const forQemu = closureOf([...[...devices].filter(isQemus), ...seen.bootDrivers]);
  const isSoftware = (name: string): boolean => !forQemu.has(name) && drivesNoHardware(catalog, name);

  const asks = asksOf(seen);
  const coldplugs = new Set(
    asks.flatMap(({ request, process }) => (isQemus(request) && isModprobe(process) ? [process] : [])),
  );
  const followsHardware = (process?: Process): boolean => {
    for (let each = process; each; each = each.parent) if (coldplugs.has(each)) return true;
    const [program] = programsOf(process);
    return (
      program !== undefined && [program, catalog.image.realPath(program)].some((path) => FOLLOWS_HARDWARE.test(path))
    );
  };
  const isMakers = (path: string): boolean =>
    path === WORKLOAD || watched.includes(path) || !(isVendors(path) || /^\/(?:proc|\.kmodtrim-boot)\//.test(path));

  const counts = ({ request, process, isUse }: Ask): boolean => {
    const providers = providersOf(catalog, request);
    if (providers.length === 0) return programsOf(process).some(isMakers) && seen.isLost(request);
    if (isUse && providers.some((name) => isBuiltIn(catalog, name))) return false;
    // A driver of QEMU's processor may have stood in for the parts of a cipher.
    if (!providers.some((name) => loaded.has(name)) && !(isUse && request.startsWith("crypto-"))) return false;
    return !isQemus(request) && (!followsHardware(process) || providers.every(isSoftware));
  };
  const counted = [...asks, ...Array.from(made, (request): Ask => ({ request }))].filter(counts);

  // The rest was loaded with no request that we saw: by insmod, by udev, or before the root's init.
  const explained = closureOf([...asks.filter(({ isUse }) => !isUse), ...counted].map(({ request }) => request));
  const loads = new Map(
    trace.events.flatMap((event) => (event.name === "module_load" ? [[event.text.split(" ")[0], event]] : [])),
  );
  const inInitramfs = loadedModules(transcript, ["initramfs"]);
  const rest = [...loaded].filter((name) => {
    if (explained.has(name) || forQemu.has(name) || !catalog.modules.has(name)) return false;
    const load = loads.get(name);
    // QEMU plugs nothing in, so a device that comes during the workload is the work of software.
    const mayBeQemus = load ? !load.isLate && followsHardware(load.process) : inInitramfs.includes(name);
    return !mayBeQemus || isSoftware(name);
  });
  const brought = new Set(rest.flatMap((name) => catalog.dependencies(name)));
  const unasked = rest
    .filter((name) => !brought.has(name))
    .map((request) => ({ request, process: loads.get(request)?.process }));

  return [...counted, ...unasked].map(({ request, process }) => {
    const programs = programsOf(process).filter(
      (path) => !KMOD_TOOLS.test(baseName(path)) && !path.startsWith("/proc/"),
    );
    const by = programs.find(isMakers) ?? programs[0];
    return { request, by: by === undefined ? [] : [by === WORKLOAD ? "the workload" : by] };
  });
}

function isModprobe(process: Process | undefined): boolean {
  return KMOD_TOOLS.test(baseName(programsOf(process)[0] ?? ""));
}

function asksOf({ transcript, trace }: Seen): Ask[] {
  const traced = trace.events.filter(({ process }) => !isAgents(process)).flatMap(asksIn);
  const byKernel = new Set(traced.map(({ request }) => request));
  const calls = transcript.said("asked").flatMap((record) => {
    const [pid, ...words] = record.split(" ");
    const { requests, by } = parseModprobeCall(words);
    // The trace also tells on whose behalf the kernel asked.
    return requests
      .filter((request) => by !== "kernel" || !byKernel.has(request))
      .map((request) => ({ request, process: trace.byPid.get(Number(pid)) }));
  });
  const mounted = transcript.said("mounted").map((type) => ({ request: filesystemAlias(type), isUse: true }));
  return [...traced, ...calls, ...mounted];
}

function isAgents(process: Process): boolean {
  const programs = programsOf(process);
  return programs.includes(`${HERE}/agent.sh`) && !programs.includes(WORKLOAD);
}

const filesystemAlias = (type: string): string => `fs-${type.split(".")[0]}`;

function asksIn({ name, text, process }: TracedEvent): Ask[] {
  if (name === "module_request") return [{ request: text.replace(/ wait=\d.*/, ""), process }];
  // What modprobe looks up, and what a module or a thread of the kernel uses, follows from other requests.
  if (isModprobe(process) || programsOf(process).length === 0) return [];
  if (name === "lookup") return [{ request: quotedName(text), process }];
  return usesIn(name, text).map((request) => ({ request, process, isUse: true }));
}

function usesIn(event: string, text: string): string[] {
  if (event === "fs") return [filesystemAlias(quotedName(text))];
  // A name with two underscores is a part of a driver, which is that of QEMU's processor.
  if (event === "crypto" && !text.includes("__"))
    return (quotedName(text).match(/[^(),]+/g) ?? []).map((part) => `crypto-${part}`);
  const [, family, protocol] = (event === "socket" && /family=(\d+) protocol=(\d+)/.exec(text)) || [];
  return family === undefined ? [] : [`net-pf-${family}`, `net-pf-${family}-proto-${protocol}`];
}
