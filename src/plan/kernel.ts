import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { readModules } from "../modules/contents.ts";
import { Elf } from "../modules/elf.ts";
import { type Modinfo, readModinfo } from "../modules/modinfo.ts";
import { readRegistered } from "../modules/registered-devices.ts";
import { type ExplainedNeed, registeredNeeds } from "../needs/index.ts";
import { computeClosure } from "./closure.ts";
import { type KernelOutcome, outcomeOf } from "./outcome.ts";

/**
 * The closure, widened by what its modules themselves declare: an index may lack their weakdeps, or be older than they
 * are. With `infers`, the drivers of the devices that they register are in it too.
 */
export async function resolveKernel(
  image: Image,
  catalog: Catalog,
  needs: readonly ExplainedNeed[],
  drops: readonly string[] = [],
  infers = false,
): Promise<KernelOutcome> {
  const infos = new Map<string, Modinfo>();
  const devices: ExplainedNeed[] = [];
  for (;;) {
    const closure = computeClosure(catalog, [...needs, ...devices], drops, infos);
    const unread = [...closure.needed.keys()].flatMap((name) =>
      infos.has(name) ? [] : (catalog.modules.get(name) ?? []),
    );
    if (unread.length === 0) return outcomeOf(catalog, closure, infos, infers);
    const names = new Map(unread.map(({ file, name }) => [file, name]));
    await readModules(image, [...names.keys()], (file, bytes) => {
      const [name, elf] = [names.get(file) as string, new Elf(bytes, image.describe(file))];
      infos.set(name, readModinfo(elf));
      if (infers)
        devices.push(...registeredNeeds(name, readRegistered(elf), (request) => catalog.aliases.has(request)));
    });
  }
}
