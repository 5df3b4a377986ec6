import { warnOfOtherManager } from "../debian/only.ts";
import type { Image } from "../image/image.ts";
import { type OpenOptions, withImage } from "../image/open.ts";
import type { Catalog } from "../modules/catalog.ts";
import { chooseKernels, type Kernel } from "../modules/kernels.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import { MOST_REFERENCES } from "../selection/active/format.ts";
import { isPackageName, isReferenced, type References, referenceTo } from "../selection/active/references.ts";
import { ActiveStore } from "../selection/active/store.ts";
import { describeError, Refusal, UsageError } from "../support/errors.ts";
import { quoted, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { refreshDevice } from "./device-features.ts";
import { widenToRoot } from "./enclosing-root.ts";

interface ReferenceOptions extends Pick<OpenOptions, "output" | "partition" | "tag" | "platform"> {
  /** A folder, or an image file. */
  root: string;
  /** The package that the reference belongs to. With none it is a plain one. */
  owner?: string;
  warn: Warn;
}

/** Adds a reference to each module for every kernel, and gives their names. */
export function addReferences(
  modules: readonly string[],
  options: ReferenceOptions & { isStatic?: boolean; isLenient?: boolean },
): Promise<string[]> {
  const { owner, isStatic, warn } = options;
  return withStore(options, async (image, store) => {
    const { kernels } = store.folders;
    // A claim is a file of its own, so a package may be configured before any kernel.
    if (owner === undefined || isStatic) chooseKernels(image, undefined, kernels);
    const names = await namesToAdd(image, kernels, modules, options.isLenient ?? false, warn);
    if (owner !== undefined && !isStatic) {
      const advice = `this one stays until you run kmodtrim remove --owner ${owner}`;
      warnOfOtherManager(image, "a claim that lapses with its package", warn, advice);
      store.setClaim(owner, [...(store.claims.get(owner) ?? []), ...names]);
      return names;
    }
    for (const references of kernels.map((kernel) => store.of(kernel))) {
      for (const name of names) {
        const reference = referenceTo(references, name);
        reference.isStatic ||= isStatic ?? false;
        reference.plain = reference.isStatic ? 0 : reference.plain + 1;
        if (reference.plain + reference.owners.length > MOST_REFERENCES) {
          throw new Refusal(
            "limit",
            `${name} has ${MOST_REFERENCES} references, the most that there can be`,
            "mark it with --static",
          );
        }
      }
    }
    return names;
  });
}

/** Drops a reference to each module, and gives the names of those that have none left. */
export function removeReferences(modules: readonly string[], options: ReferenceOptions): Promise<string[]> {
  const { owner, warn } = options;
  return withStore(options, async (image, store) => {
    const { kernels } = store.folders;
    if (owner === undefined) chooseKernels(image, undefined, kernels);
    const lists = (): References[] => kernels.map((kernel) => store.of(kernel));
    const isListed = (name: string): boolean => lists().some((references) => isReferenced(references.get(name)));
    const names: string[] = [];
    for (const written of modules) {
      const name = namesOneModule(written) ? moduleName(written) : written;
      // `add` records the modules behind an alias, so `remove` looks them up too.
      names.push(
        ...(isListed(name) ? [name] : await namesToAdd(image, kernels, [written], true, () => {}).catch(() => [name])),
      );
    }

    const claimed = owner === undefined ? [] : (store.claims.get(owner) ?? []);
    for (const name of sortedSet(names)) {
      if (lists().some((references) => references.get(name)?.isStatic)) {
        warn(
          "reference-unchanged",
          `${name} is static, so it stays; to let it go, delete its line from modules.active`,
        );
      } else if (owner === undefined) dropPlain(lists(), name);
      else if (!claimed.includes(name)) warn("reference-unchanged", `${owner} has no claim on ${name}`);
    }
    const stillClaimed = claimed.filter((name) => !names.includes(name));
    if (owner !== undefined) store.setClaim(owner, stillClaimed);
    return sortedSet(names).filter((name) => !isListed(name) && (owner === undefined || claimed.includes(name)));
  });
}

function dropPlain(lists: readonly References[], name: string): void {
  const entries = lists.flatMap((references) => references.get(name) ?? []);
  if (entries.some(({ plain }) => plain > 0)) {
    for (const entry of entries) entry.plain = Math.max(0, entry.plain - 1);
    return;
  }
  const owners = entries[0]?.owners ?? [];
  throw owners.length > 0
    ? new Refusal(
        "conflict",
        `${name} is only claimed by ${owners.join(", ")}`,
        `remove the package, or its claim with --owner ${owners[0]}`,
      )
    : new Refusal("unknown-name", `${name} is not listed in modules.active, so it has no reference to remove`);
}

function withStore<T>(
  { root, owner, warn, output, partition, tag, platform }: ReferenceOptions,
  use: (image: Image, store: ActiveStore) => Promise<T>,
): Promise<T> {
  if (owner !== undefined && !isPackageName(owner)) throw new UsageError(`--owner ${quoted(owner)} is no package name`);
  const [source] = widenToRoot(root, {});
  return withImage(source, { write: true, output, partition, tag, platform, warn }, async (image) => {
    const store = new ActiveStore(image);
    const result = await use(image, store);
    store.save();
    await refreshDevice(image, warn);
    await image.commit();
    return result;
  });
}

/**
 * The module names behind the arguments of `add`. A pruned module only warns, as does an unknown one when
 * `isLenient`: a package must still install on a kernel that lacks its module.
 */
async function namesToAdd(
  image: Image,
  kernels: readonly Kernel[],
  modules: readonly string[],
  isLenient: boolean,
  warn: Warn,
): Promise<string[]> {
  const names: string[] = [];
  let catalogs: Catalog[] | undefined;
  for (const written of modules) {
    if (namesOneModule(written) && kernels.every((kernel) => isPlainlyThere(image, kernel, moduleName(written)))) {
      names.push(moduleName(written));
      continue;
    }
    if (kernels.length === 0)
      throw new UsageError(`${quoted(written)} is no module name, and there is no kernel to look it up in`);
    const { loadCatalog } = await import("../modules/catalog.ts");
    catalogs ??= await Promise.all(kernels.map((kernel) => loadCatalog(image, kernel, warn)));
    names.push(...(await lookUp(catalogs, written, isLenient, warn)));
  }
  return sortedSet(names);
}

/** Maintainer scripts call `add` often, so the usual case is settled by one search of the index, with no catalog. */
function isPlainlyThere(image: Image, { folder }: Kernel, name: string): boolean {
  const file = `/${name.replaceAll("_", "[-_]").replaceAll("+", "\\+")}\\.ko`;
  const index = image.read(`${folder}/modules.dep`)?.toString("latin1") ?? "";
  const at = index.search(`${file}[.a-z]*:`);
  if (at < 0) return new RegExp(file).test(image.read(`${folder}/modules.builtin`)?.toString() ?? "");
  return image.stat(`${folder}/${index.slice(index.lastIndexOf("\n", at) + 1, index.indexOf(":", at))}`) !== undefined;
}

async function lookUp(
  catalogs: readonly Catalog[],
  written: string,
  isLenient: boolean,
  warn: Warn,
): Promise<string[]> {
  const [{ resolveSelector }, { describeAbsence, restoreAdvice }, { prunedMatches, unknownSelector }] =
    await Promise.all([import("../modules/resolve.ts"), import("../plan/absence.ts"), import("../plan/checks.ts")]);
  const name = namesOneModule(written) ? moduleName(written) : undefined;
  const resolutions = catalogs.map((catalog) => resolveSelector(catalog, written));
  const named = resolutions.flatMap((resolution) => resolution.named);
  for (const catalog of catalogs) {
    const lost = prunedMatches(catalog, written);
    if (lost.length > 0)
      warn("pruned-module", `${describeAbsence(catalog, lost)}; ${restoreAdvice(catalog, lost, [name ?? written])}`);
    named.push(...lost);
  }
  const found = named.length > 0 ? named : resolutions.flatMap(({ aliased }) => aliased);
  if (found.length > 0) return found;
  const refusal = unknownSelector(written, written, catalogs);
  if (!isLenient || !name) throw refusal;
  warn("unknown-module", describeError(refusal));
  return [name];
}
