import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import type { Kernel } from "../modules/kernels.ts";
import { moduleName, namesOneModule } from "../modules/names.ts";
import { describeError, UsageError } from "../support/errors.ts";
import { quoted, sortedSet } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";

/**
 * The module names behind the arguments of `add`. A pruned module only warns, as does an unknown one when
 * `isLenient`: a package must still install on a kernel that lacks its module.
 */
export async function namesToAdd(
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
