import type { Catalog } from "../../modules/catalog.ts";
import type { Booted } from "./guest.ts";
import { countRequests, exclusionNotes, loadedModules } from "./requests.ts";
import type { BootRun } from "./types.ts";

const CONSOLE_LINES = 25;
const LAST_LINES = 12;
const FAULT = /\b(?:fail(?:ed|ure)|error|unknown|timed out|cannot|not (?:found|supported)|does not)\b/i;
const BANNER = /\d\] Linux version (\S+)/;

/** What a boot showed, in the form that is published. */
export function runOf(booted: Booted, hasWorkload: boolean, unpruned?: Catalog): BootRun {
  const { name, catalog, guest, transcript, notes } = booted;
  const [state] = transcript.said("state");
  const [status] = transcript.said("status");
  const up = state === "running" || state === "degraded";
  const problem = problemOf(booted, up);
  const isUnprobed = transcript.said("unprobed").length > 0;
  const requests = countRequests(transcript, catalog, unpruned).filter(({ count, failed }) => count > 1 || failed > 0);
  const banner = guest.uefi && transcript.console.find((line) => BANNER.test(line));
  const kernel = BANNER.exec(banner ?? "")?.[1] ?? catalog.version;
  return {
    image: name,
    kernel,
    machine: guest.machine.name,
    ...(guest.uefi && { uefi: true }),
    root: guest.disk?.name ?? "memory",
    up,
    ...(problem && { problem, console: tellingLines(booted) }),
    failedUnits: transcript.said("unit").flatMap((line) => /\S+\.\w+/.exec(line)?.[0] ?? []),
    ...(hasWorkload &&
      up && { workload: { status: status === undefined ? null : Number(status), output: transcript.said("output") } }),
    requests,
    loaded: loadedModules(transcript),
    notes: [
      ...notes,
      ...(kernel === catalog.version
        ? []
        : [`the boot loader chose ${kernel}, and the requests were looked up in the modules of ${catalog.version}`]),
      ...exclusionNotes(catalog, requests),
      ...(isUnprobed ? ["requests by udev and systemd were not seen: no uprobe could be set on libkmod"] : []),
    ],
  };
}

/** Whether the guest came up and its workload succeeded. */
export function worked({ problem, workload }: BootRun): boolean {
  return problem === undefined && (workload === undefined || workload.status === 0);
}

/** The console's end. An initramfs buries a fault under all that follows from it, so its first faults come before. */
function tellingLines({ transcript, guest }: Booted): string[] {
  const lines = transcript.console;
  const start = lines.findIndex((line) => line.endsWith("] Run /init as init process"));
  if (!guest.uefi || start < 0 || transcript.said("started").length > 0) return lines.slice(-CONSOLE_LINES);
  const end = Math.max(start, lines.length - LAST_LINES);
  const faults = lines.slice(start, end).filter((line) => FAULT.test(line));
  return [...faults.slice(0, CONSOLE_LINES - LAST_LINES - 1), "...", ...lines.slice(end)];
}

function problemOf({ transcript, cut, guest }: Booted, up: boolean): string | undefined {
  if (transcript.said("end").length > 0) {
    if (up) return undefined;
    return transcript.said("state")[0] === "maintenance"
      ? "systemd fell into emergency mode"
      : "it shut down while booting";
  }
  if (transcript.console.length === 0 && !cut?.startsWith("it printed")) {
    const { name, console } = guest.machine;
    return `the kernel printed nothing; it may be built for other hardware than QEMU's ${name} and its ${console}${cut ? ` (${cut})` : ""}`;
  }
  const panic = transcript.console.map((line) => /Kernel panic - (?:not syncing: )?(.*)/.exec(line)?.[1]).find(Boolean);
  const cause = panic ? `the kernel panicked: ${panic}` : (cut ?? "the guest shut down or restarted");
  return transcript.said("started").length > 0 ? cause : `before the root's init started, ${cause}`;
}
