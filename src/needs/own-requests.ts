import known from "../../templates/rules/known-requests.json";
import { type Catalog, isBuiltIn } from "../modules/catalog.ts";
import { normalAlias } from "../modules/names.ts";
import type { Requests, Way } from "../modules/requests.ts";
import { fnmatch } from "../support/fnmatch.ts";
import { type ExplainedNeed, type Need, resolveNeed } from "./core/need.ts";

/** A module either asks for another, or makes a device that udev finds a driver for. */
type Kind = "request" | "device";

/** The module whose strings are read, and the kernel that they are looked up in. */
interface Asker {
  name: string;
  catalog: Catalog;
  /** Whether some module has exactly this alias. Most strings name nothing, and this sifts them. */
  isAlias(alias: string): boolean;
}

/** `string` is set where the request doesn't show it. */
type Found = Need & { string?: string };

const CONVERSION = /%[\d.*]*l*([sdiuxX])/g;
/** A fixed start that ends in a separator, or that a number follows: `team-mode-%s` and `nfsv%d`, but not `rpc%s`. */
const NAME_FORMAT = /^[\w:-]{2,}(?:[-_:](?:0x)?(?=%)|(?=%[diu]))[\w:.*%-]+$/;
const ALGORITHM = /^[a-z\d%][a-z\d_%(),-]*$/;
/** Built-in code that does nothing until it is asked for: ciphers, filesystems, most protocols and virtual devices. */
const IDLE =
  /^kernel\/(?:arch|crypto|lib|fs|net\/(?!mac80|bluetooth|wireless)|drivers\/(?:md|block|target|usb\/gadget|net\/(?:ppp|team|macsec)))/;

const withAlias =
  (prefix: string) =>
  (strings: readonly string[], { isAlias }: Asker): Found[] =>
    strings.filter((string) => isAlias(prefix + string)).map((string) => ({ what: prefix + string }));

const withName =
  (prefix: string) =>
  (strings: readonly string[], { catalog }: Asker): Found[] =>
    strings
      .filter((string) => isShipped(catalog, prefix + string))
      .map((string) => ({ what: prefix + string, string }));

const WAYS: Record<Way, [Kind, (strings: readonly string[], asker: Asker) => Found[]]> = {
  module: ["request", (strings, asker) => strings.flatMap((string) => modulesIn(string, asker))],
  crypto: ["request", algorithmsIn],
  charset: ["request", withName("nls_")],
  textsearch: ["request", withName("ts_")],
  platform: ["device", withAlias("platform:")],
  // Such a device is named after the module that makes it.
  auxiliary: ["device", (_, { name }) => [{ what: `auxiliary:${name}.*`, as: "family" }]],
  i2c: ["device", withAlias("i2c:")],
  spi: ["device", withAlias("spi:")],
};

/**
 * By module, what this same reading finds in Debian's kernels. It stands in where there is no file to read: for
 * built-in code, for the cost of a flag, and on the device. It also has the names that a compiler put into the code.
 */
export const KNOWN_REQUESTS: ReadonlyMap<string, Partial<Record<Kind, string[]>>> = new Map(Object.entries(known));

/** The table has an algorithm by its alias, and all else by the module's name. */
export const isAlgorithm = (request: string): boolean => request.startsWith("crypto-");

/** What a module's strings ask for. `isLostAlias` tells the aliases that went with a pruned module. */
export function stringNeeds(
  catalog: Catalog,
  name: string,
  requests: Requests | undefined,
  isLostAlias: (alias: string) => boolean = () => false,
): ExplainedNeed[] {
  if (!requests) return [];
  const isAlias = (alias: string): boolean =>
    catalog.aliases.has(alias) || catalog.builtinAliases.has(alias) || isLostAlias(alias);
  return requests.ways.flatMap((way) => {
    const [kind, find] = WAYS[way];
    return find(requests.strings, { name, catalog, isAlias }).map(({ string, ...need }) => ({
      ...need,
      when: [name],
      reason: { kind, from: name, ...(string && { detail: `"${string}"` }) },
      optional: true,
    }));
  });
}

/** What a module of this name asks for in Debian's kernels. */
export function knownNeeds(name: string): ExplainedNeed[] {
  return Object.entries(KNOWN_REQUESTS.get(name) ?? {}).flatMap(([kind, requests]) =>
    requests.map((what) => ({ what, when: [name], reason: { kind, from: name }, optional: true })),
  );
}

/** All that a module asks for. What its own strings explain is not said again by the table. */
export function ownNeeds(catalog: Catalog, name: string, requests: Requests | undefined): ExplainedNeed[] {
  const read = stringNeeds(catalog, name, requests);
  const explained = new Set(read.flatMap((need) => [need.what, ...Object.values(resolveNeed(catalog, need)).flat()]));
  return [...read, ...knownNeeds(name).filter(({ what }) => !explained.has(what))];
}

/**
 * The same in a pruned kernel, whose lost modules took their aliases with them. An algorithm of the table counts only
 * if this file names it, since kernels differ in which modules have its alias.
 */
export function checkedNeeds(
  catalog: Catalog,
  name: string,
  requests: Requests | undefined,
  wasAnswered: (alias: string) => boolean,
): ExplainedNeed[] {
  const known = knownNeeds(name);
  const isLostAlias = (alias: string): boolean => wasAnswered(alias) || known.some(({ what }) => what === alias);
  const read = stringNeeds(catalog, name, requests, isLostAlias);
  const named = new Set(read.map(({ what }) => normalAlias(what)));
  return [...read, ...known.filter(({ what }) => !isAlgorithm(what) && !named.has(what))];
}

/** Built-in code has no file to read, and no evidence shows whether it found its hardware. */
export function builtInNeeds(catalog: Catalog): ExplainedNeed[] {
  return [...KNOWN_REQUESTS.keys()]
    .filter((name) => isBuiltIn(catalog, name))
    .flatMap((name) =>
      knownNeeds(name).map((need) =>
        IDLE.test(catalog.builtin.get(name) ?? "")
          ? need
          : { ...need, when: undefined, reason: { ...need.reason, from: `${name}, which is built in` } },
      ),
    );
}

function isShipped({ modules, shipped, builtin }: Catalog, request: string): boolean {
  const name = normalAlias(request);
  return modules.has(name) || shipped.has(name) || builtin.has(name);
}

/**
 * What a string would load if it were given to request_module. A word such as `core`, and a format, fit too much by
 * chance. So they count only for a plug-in: a module that depends on the one that asks.
 */
function modulesIn(string: string, { name, catalog, isAlias }: Asker): Found[] {
  const isPlugIn = (module: string): boolean => catalog.dependencies(module).includes(name);
  if (string.includes("%")) {
    const plugIns = NAME_FORMAT.test(string) ? fitting(string, catalog).filter(isPlugIn) : [];
    return plugIns.map((what) => ({ what, string }));
  }
  if (/^symbol:\w+$/.test(string)) return [{ what: string }];
  if (isShipped(catalog, string)) return /[\d_-]/.test(string) || isPlugIn(string) ? [{ what: string }] : [];
  return /^[a-z]\w+[:-][\w:-]+$/.test(string) && isAlias(string) ? [{ what: string }] : [];
}

/** The modules with a name or an alias that the format can give. */
function fitting(format: string, { modules, aliases }: Catalog): string[] {
  const glob = normalAlias(format).replace(CONVERSION, (_, letter) => ("diu".includes(letter) ? "[0-9]*" : "*"));
  const start = glob.slice(0, format.indexOf("%"));
  const named = [...modules.keys()].filter((name) => name.startsWith(start) && fnmatch(glob, name));
  return [...new Set([...named, ...aliases.family(glob)])];
}

/** The crypto API asks for `cts(cbc(aes))` whole, then for each template and what that is given. */
function algorithmsIn(strings: readonly string[], { isAlias }: Asker): Found[] {
  return strings
    .filter((string) => ALGORITHM.test(string))
    .flatMap((string) => {
      const parts = string.includes("(") ? string.replace(CONVERSION, "%").match(/[\w-]+/g) : undefined;
      const inner = parts && string.match(/[\w-]+\([\w,-]+\)/g);
      return [...new Set([string, ...(inner ?? []), ...(parts ?? [])])]
        .filter((algorithm) => isAlias(`crypto-${algorithm}`))
        .map((algorithm) => ({ what: `crypto-${algorithm}`, ...(algorithm !== string && { string }) }));
    });
}
