import { type Catalog, hasModule } from "../modules/catalog.ts";
import { moduleName } from "../modules/names.ts";
import { baseName } from "../support/file-names.ts";
import { remembered } from "../support/remembered.ts";
import { parseKernelParameters } from "../syntax/boot-loaders/kernel-parameters.ts";
import type { Place } from "../syntax/lines.ts";
import { parseShell } from "../syntax/shell/parse.ts";
import type { System } from "./system.ts";

/** A line by which the image keeps a module from loading. */
export interface Stop {
  /** The module, or the alias that leads nowhere. */
  name: string;
  /** Such as "the blacklist". */
  how: string;
  place: Place;
}

export interface Stops {
  /** What keeps a module from loading for an alias. */
  blacklisting(name: string): Stop | undefined;
  /** What keeps it from loading at all. */
  refusing(name: string): Stop | undefined;
  /** What takes a request to nothing, as `alias net-pf-31 off` does. */
  diverting(request: string): Stop | undefined;
}

const LOADS_NOTHING = /^(true|false|exit|echo|printf|logger|test|[:{}])$/;

export function readStops(system: System, catalog: Catalog): Stops {
  const { config } = catalog;
  const blacklist = new Map<string, Stop>();
  const refused = new Map<string, Stop | undefined>();
  for (const [name, place] of config.blacklist) blacklist.set(name, { name, how: "the blacklist", place });
  for (const { text, place } of system.bootLines().filter((line) => line.text.includes("blacklist="))) {
    for (const { name: parameter, value } of parseKernelParameters(text)) {
      if (parameter !== "modprobe.blacklist" && parameter !== "module_blacklist") continue;
      const stops = parameter === "module_blacklist" ? refused : blacklist;
      for (const name of value.split(",").map(moduleName)) stops.set(name, { name, how: `${parameter}=`, place });
    }
  }

  const isAbsent = (program: string): boolean => program.startsWith("/") && !system.image.stat(program);
  const refusing = (name: string): Stop | undefined =>
    remembered(refused, name, () => {
      // kmod runs only the first line that matches.
      const [line] = config.linesFor("install", name);
      if (line?.targets.length !== 0) return undefined;
      const programs = parseShell(line.command ?? "").map(({ words: [head = ""] }) => head);
      const isIdle = programs.every((program) => LOADS_NOTHING.test(baseName(program)) || isAbsent(program));
      return isIdle ? { name, how: "the install line", place: line.place } : undefined;
    });

  const diverted = new Map<string, Stop | undefined>();
  const diverting = (request: string): Stop | undefined =>
    remembered(diverted, request, () => {
      const [first, ...others] = config.linesFor("alias", request);
      if (!first) return hasModule(catalog, request) ? undefined : refusing(request);
      const isOff = [first, ...others].every(({ targets: [target = ""] }) => /^(off|null|none)$/.test(target));
      return isOff ? { name: request, how: "the alias", place: first.place } : undefined;
    });

  return { blacklisting: (name) => blacklist.get(name), refusing, diverting };
}
