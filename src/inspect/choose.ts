import type { Image, Part } from "../image/image.ts";
import { type Catalog, loadCatalog } from "../modules/catalog.ts";
import { chooseKernels } from "../modules/kernels.ts";
import { resolveSelector } from "../modules/resolve.ts";
import { lostSelector, unknownSelector } from "../plan/checks.ts";
import { byText } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";

export interface InspectOptions extends Part {
  /** Anything that `--keep` takes. The default is every module file. */
  modules?: string[];
  kernel?: string;
}

/** Each kernel with the names of its modules that were asked for, in the order of the asking. */
export async function chooseModules(
  image: Image,
  { modules: selectors = [], kernel: version }: InspectOptions,
  warn: Warn,
): Promise<[Catalog, string[]][]> {
  const catalogs: Catalog[] = [];
  for (const kernel of chooseKernels(image, version)) catalogs.push(await loadCatalog(image, kernel, warn));
  const namesIn = (catalog: Catalog, selector: string): string[] => {
    const { named, aliased } = resolveSelector(catalog, selector);
    return named.length > 0 ? named : aliased;
  };
  for (const selector of selectors) {
    if (catalogs.some((catalog) => namesIn(catalog, selector).length > 0)) continue;
    throw lostSelector(selector, selector, catalogs) ?? unknownSelector(selector, selector, catalogs);
  }
  return catalogs.map((catalog) => [
    catalog,
    selectors.length > 0
      ? selectors.flatMap((selector) => namesIn(catalog, selector))
      : [...catalog.modules.values()].sort((a, b) => byText(a.path, b.path)).map(({ name }) => name),
  ]);
}
