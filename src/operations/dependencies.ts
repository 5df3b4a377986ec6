import { withImage } from "../image/open.ts";
import { type Catalog, hasModule, loadCatalog } from "../modules/catalog.ts";
import { chooseKernels } from "../modules/kernels.ts";
import { resolveSelector } from "../modules/resolve.ts";
import { unknownSelector } from "../plan/checks.ts";
import { describeError } from "../support/errors.ts";
import type { Warn } from "../support/warnings.ts";

/** For each kernel in turn, each module's path with the paths of its hard dependencies. */
export function listDependencies(
  root: string,
  selectors: readonly string[],
  isLenient: boolean,
  warn: Warn,
): Promise<[string, string[]][]> {
  return withImage(root, { warn }, async (image) => {
    const catalogs = await Promise.all(chooseKernels(image).map((kernel) => loadCatalog(image, kernel, warn)));
    const namesIn = (catalog: Catalog, selector: string): string[] =>
      Object.values(resolveSelector(catalog, selector))
        .flat()
        .filter((name) => hasModule(catalog, name));
    for (const selector of selectors) {
      if (catalogs.some((catalog) => namesIn(catalog, selector).length > 0)) continue;
      const refusal = unknownSelector(selector, selector, catalogs);
      if (!isLenient) throw refusal;
      warn("unknown-module", describeError(refusal));
    }
    return catalogs.flatMap((catalog) => {
      const pathOf = (name: string): string[] => [catalog.modules.get(name)?.path ?? []].flat();
      const names = new Set(selectors.flatMap((selector) => namesIn(catalog, selector)));
      return [...names].flatMap((name) =>
        pathOf(name).map((path): [string, string[]] => [path, catalog.dependencies(name).flatMap(pathOf)]),
      );
    });
  });
}
