import picomatch from "picomatch/posix";
import { Refusal } from "../support/errors.ts";
import { LIMITS } from "../support/limits.ts";
import { quoted } from "../support/text.ts";
import { type Catalog, hasModule, renamedFrom } from "./catalog.ts";
import { isPlainPath, MODULE_FILE, moduleName, namesOneModule, normalAlias } from "./names.ts";
import { isInTree, placeOf } from "./places.ts";

export interface Resolution {
  /** Modules, built in or not, that were asked for by name. The blacklist doesn't apply to these. */
  named: string[];
  /** Those that answer through an alias. */
  aliased: string[];
}

/**
 * What `modprobe REQUEST` finds. kmod stops at the first table with an answer, and so does this, except that a module
 * stays named when a configured alias hides it: it can still be loaded as a dependency or by insmod. So can a
 * file that loads under the name, and that is what an lsmod means by it.
 */
export function resolveRequest(catalog: Catalog, request: string): Resolution {
  const key = normalAlias(request);
  const configured = catalog.config.linesFor("alias", key).flatMap(({ targets }) => targets.map(normalAlias));
  const aliased = configured.flatMap((target) => (hasModule(catalog, target) ? [target] : providers(catalog, target)));
  if (!catalog.modules.has(key) && configured.length === 0) aliased.push(...providers(catalog, key));
  return { named: [...(hasModule(catalog, key) ? [key] : []), ...renamedFrom(catalog, key)], aliased };
}

function providers(catalog: Catalog, key: string): string[] {
  if (key.startsWith("symbol:")) return catalog.symbols.providers(key);
  return [...catalog.aliases.providers(key), ...catalog.builtinAliases.providers(key)];
}

/** Every module with an alias that the glob matches. */
export function resolveFamily(catalog: Catalog, glob: string): Resolution {
  return { named: [], aliased: [...catalog.aliases.family(glob), ...catalog.builtinAliases.family(glob)] };
}

/** What a user means by a name, an alias, a file name, a path, a glob, or a folder, which has a `/`. */
export function resolveSelector(catalog: Catalog, selector: string): Resolution {
  if (namesOneModule(selector) && !selector.endsWith("/")) {
    const resolution = resolveRequest(catalog, moduleName(selector));
    if (resolution.named.length + resolution.aliased.length > 0 || !selector.includes("/")) return resolution;
  }
  if (!isPattern(selector)) return resolveRequest(catalog, selector);

  const matches = selectorMatcher(selector);
  const isByFolder = selector.includes("/");
  const named: string[] = [];
  for (const { name, path } of catalog.modules.values())
    if (matches(name, path) || (isByFolder && !isInTree(path) && matches(name, placeOf(catalog, name, path))))
      named.push(name);
  for (const [name, path] of catalog.builtin) if (matches(name, path)) named.push(name);
  if (named.length > 0 || isByFolder) return { named, aliased: [] };
  return resolveFamily(catalog, selector);
}

/** Whether a selector stands for a set of modules, and not for one module or alias. */
export function isPattern(selector: string): boolean {
  return selector.endsWith("/") || /[*?[{]/.test(selector) || isPlainPath(selector);
}

/** A test of a module's name and path against a selector, aliases aside. */
export function selectorMatcher(selector: string): (name: string, path: string) => boolean {
  if (!isPattern(selector)) return (name) => namesOneModule(selector) && name === moduleName(selector);
  // A far longer one is more than a regular expression can hold.
  if (selector.length > LIMITS.pathBytes)
    throw new Refusal(
      "limit",
      `the selector ${quoted(selector)} is longer than ${LIMITS.pathBytes} bytes`,
      "split it, or mend it",
    );
  if (isPlainPath(selector)) {
    const isInFolder = selectorMatcher(`${selector}/`);
    return (name, path) => isPathOf(selector, path) || isInFolder(name, path);
  }
  const glob = inKernelFolder(selector)
    .replace(/\/$|^$/, "$&*")
    .replace(MODULE_FILE, "");
  const [, start] = /^(\w[\w/]*)\*$/.exec(glob) ?? [];
  // Nearly every glob of the rules is of this form, and compiling one takes longer than all its uses.
  if (start !== undefined && !start.includes("//")) return startMatcher(start, selector.includes("/"));
  // With `bash`, a star also matches a slash: `drivers/net/*` takes in the folders below.
  const matches = picomatch(glob, { bash: true, dot: true, nonegate: true, noextglob: true });
  if (!selector.includes("/")) return (name) => matches(name) || (glob.includes(".") && matches(`${name}.ko`));
  return (_, path) => {
    const plain = path.replaceAll("-", "_").replace(/^\//, "");
    return [plain, plain.replace(MODULE_FILE, "")].some(
      (form) => matches(form) || matches(form.replace(/^kernel\//, "")),
    );
  };
}

function startMatcher(start: string, isPath: boolean): (name: string, path: string) => boolean {
  if (!isPath) return (name) => name.startsWith(start);
  const expression = new RegExp(`^/?(?:kernel/)?${start.replaceAll("_", "[-_]")}`);
  return (_, path) => expression.test(path);
}

/** Whether a selector is a module's own path, or the end of it, less the `.ko`. */
export function isPathOf(selector: string, path: string): boolean {
  return (
    isPlainPath(selector) && `/${normalAlias(path).replace(MODULE_FILE, "")}`.endsWith(`/${inKernelFolder(selector)}`)
  );
}

function inKernelFolder(selector: string): string {
  return normalAlias(selector).replace(/^(\/usr)?\/lib\/modules\/[^/]+\/|^\.?\//, "");
}
