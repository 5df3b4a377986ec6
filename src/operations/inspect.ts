import { partOf } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { chooseModules, type InspectOptions } from "../inspect/choose.ts";
import { addDetails, type Inspection, type ModuleDetails, type ModuleSummary, summarise } from "../inspect/modules.ts";
import type { Catalog } from "../modules/catalog.ts";
import { openPackageDatabase } from "../packages/index.ts";
import type { Warn } from "../support/warnings.ts";
import { widenToRoot } from "./enclosing-root.ts";

/** Opens no module, so it is quick for a whole kernel. */
export function listModules(source: string, options: InspectOptions, warn: Warn): Promise<Inspection<ModuleSummary>> {
  return inspectWith(source, options, warn, async (_, summaries) => summaries);
}

export function inspectModules(
  source: string,
  options: InspectOptions,
  warn: Warn,
): Promise<Inspection<ModuleDetails>> {
  return inspectWith(source, options, warn, addDetails);
}

function inspectWith<Module>(
  path: string,
  asked: InspectOptions,
  warn: Warn,
  complete: (catalog: Catalog, summaries: ModuleSummary[]) => Promise<Module[]>,
): Promise<Inspection<Module>> {
  const [source, options] = widenToRoot(path, asked);
  return withImage(source, { ...partOf(options), warn }, async (image) => {
    const owners = openPackageDatabase(image).owners(".ko");
    const kernels: Inspection<Module>["kernels"] = [];
    for (const [catalog, names] of await chooseModules(image, options, warn)) {
      const summaries = summarise(catalog, [...new Set(names)], owners);
      kernels.push({ version: catalog.version, modules: await complete(catalog, summaries) });
    }
    return { schema: 1, kernels };
  });
}
