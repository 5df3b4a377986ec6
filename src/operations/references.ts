import { statSync } from "node:fs";
import type { Image } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { chooseKernels } from "../modules/kernels.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import { MOST_REFERENCES } from "../selection/active/format.ts";
import { isPackageName, isReferenced, type References, referenceTo } from "../selection/active/references.ts";
import { ActiveStore } from "../selection/active/store.ts";
import { Refusal, UsageError } from "../support/errors.ts";
import { quoted, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import { refreshDevice } from "./device-features.ts";
import { namesToAdd } from "./module-arguments.ts";

export interface ReferenceOptions {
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
    if (owner !== undefined)
      store.setClaim(
        owner,
        claimed.filter((name) => !names.includes(name)),
      );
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
  { root, owner, warn }: ReferenceOptions,
  use: (image: Image, store: ActiveStore) => Promise<T>,
): Promise<T> {
  if (owner !== undefined && !isPackageName(owner)) throw new UsageError(`--owner ${quoted(owner)} is no package name`);
  if (!statSync(root).isDirectory())
    throw new UsageError(`--root ${root} is no folder`, "for a file image, use prune --keep");
  return withImage(root, { write: true, warn }, async (image) => {
    const store = new ActiveStore(image);
    const result = await use(image, store);
    store.save();
    await refreshDevice(image, warn);
    await image.commit();
    return result;
  });
}
