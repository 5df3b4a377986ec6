// Usage: npx esbuild --bundle --platform=node scripts/registered-devices.ts | node - ROOT... >templates/rules/registered-devices.json
// Lists, for the kernels of these roots, each module that registers devices in code, with the drivers of those.
// `npx biome check --write` then lays the file out.
import { withImage } from "../src/image/open.ts";
import { loadCatalog } from "../src/modules/catalog.ts";
import { readModules } from "../src/modules/contents.ts";
import { Elf } from "../src/modules/elf.ts";
import { chooseKernels } from "../src/modules/kernels.ts";
import { moduleName } from "../src/modules/names.ts";
import { readRegistered } from "../src/modules/registered-devices.ts";
import { resolveNeed } from "../src/needs/core/need.ts";
import { deviceRequests } from "../src/needs/rules.ts";
import { sortedSet } from "../src/support/text.ts";

const warn = (): void => {};
const drivers = new Map<string, string[]>();

function search(root: string): Promise<void> {
  return withImage(root, { warn }, async (image) => {
    for (const kernel of chooseKernels(image)) {
      const catalog = await loadCatalog(image, kernel, warn);
      const files = Array.from(catalog.modules.values(), ({ file }) => file);
      await readModules(image, files, (file, bytes) => {
        const parent = moduleName(file);
        const found = deviceRequests(parent, readRegistered(new Elf(bytes, file)), (each) => catalog.aliases.has(each))
          .flatMap((need) => resolveNeed(catalog, need).aliased)
          .filter(
            (name) => name !== parent && catalog.modules.has(name) && !catalog.dependencies(parent).includes(name),
          );
        if (found.length > 0) drivers.set(parent, sortedSet([...(drivers.get(parent) ?? []), ...found]));
      });
    }
  });
}

async function main(): Promise<void> {
  for (const root of process.argv.slice(2)) await search(root);
  console.log(JSON.stringify(Object.fromEntries(sortedSet(drivers.keys()).map((name) => [name, drivers.get(name)]))));
}

void main();
