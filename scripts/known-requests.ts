// Usage: npx esbuild --bundle --platform=node scripts/known-requests.ts | node - ROOT... >templates/rules/known-requests.json
// Lists, for the kernels of these roots, each module that asks for others or makes devices, with what that loads.
// `npx biome check --write` then lays the file out.
import { withImage } from "../src/image/open.ts";
import { type Catalog, loadCatalog } from "../src/modules/catalog.ts";
import { readElves } from "../src/modules/contents.ts";
import { chooseKernels } from "../src/modules/kernels.ts";
import { readRequests } from "../src/modules/requests.ts";
import { type Need, resolveNeed } from "../src/needs/core/need.ts";
import { isAlgorithm, stringNeeds } from "../src/needs/own-requests.ts";
import { remembered } from "../src/support/remembered.ts";
import { sortedSet } from "../src/support/text.ts";

const warn = (): void => {};
const table = new Map<string, Record<string, string[]>>();

/** Names outlast a prune, and the device can look them up. Each architecture has its own modules for an algorithm. */
function entriesFor(need: Need, asker: string, catalog: Catalog): string[] {
  const others = Object.values(resolveNeed(catalog, need))
    .flat()
    .filter((name) => name !== asker);
  if (isAlgorithm(need.what)) return others.length > 0 ? [need.what] : [];
  return others.filter((name) => catalog.modules.has(name) && !catalog.dependencies(asker).includes(name));
}

function search(root: string): Promise<void> {
  return withImage(root, { warn }, async (image) => {
    for (const kernel of chooseKernels(image)) {
      const catalog = await loadCatalog(image, kernel, warn);
      await readElves(image, [...catalog.modules.values()], ({ name }, elf) => {
        for (const need of stringNeeds(catalog, name, readRequests(elf, name))) {
          const entries = entriesFor(need, name, catalog);
          if (entries.length === 0) continue;
          const own = remembered(table, name, (): Record<string, string[]> => ({}));
          own[need.reason.kind] = sortedSet([...(own[need.reason.kind] ?? []), ...entries]);
        }
      });
    }
  });
}

async function main(): Promise<void> {
  for (const root of process.argv.slice(2)) await search(root);
  console.log(JSON.stringify(Object.fromEntries(sortedSet(table.keys()).map((name) => [name, table.get(name)]))));
}

void main();
