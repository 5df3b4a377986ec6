import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { readModules } from "../modules/contents.ts";
import { Elf } from "../modules/elf.ts";
import { type Modinfo, readModinfo } from "../modules/modinfo.ts";
import type { ExplainedNeed } from "../needs/need.ts";
import { computeClosure } from "./closure.ts";
import { type KernelOutcome, outcomeOf } from "./outcome.ts";

/** The closure, widened by what its modules themselves declare: an index may lack their weakdeps, or be older than they are. */
export async function resolveKernel(
  image: Image,
  catalog: Catalog,
  needs: readonly ExplainedNeed[],
  drops: readonly string[] = [],
): Promise<KernelOutcome> {
  const infos = new Map<string, Modinfo>();
  for (;;) {
    const closure = computeClosure(catalog, needs, drops, infos);
    const unread = [...closure.needed.keys()].flatMap((name) =>
      infos.has(name) ? [] : (catalog.modules.get(name) ?? []),
    );
    if (unread.length === 0) return outcomeOf(catalog, closure, infos);
    const names = new Map(unread.map(({ file, name }) => [file, name]));
    await readModules(image, [...names.keys()], (file, bytes) => {
      infos.set(names.get(file) as string, readModinfo(new Elf(bytes, image.describe(file))));
    });
  }
}
