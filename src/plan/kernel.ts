import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { readElves } from "../modules/contents.ts";
import { type Kernel, type ModuleFile, moduleFiles } from "../modules/kernels.ts";
import { type Modinfo, readModinfo } from "../modules/modinfo.ts";
import { readRequests } from "../modules/requests.ts";
import { type ExplainedNeed, ownNeeds } from "../needs/index.ts";
import type { Selection } from "../selection/stored.ts";
import { Refusal } from "../support/errors.ts";
import type { MachinePlan } from "../support/results.ts";
import { byText } from "../support/text.ts";
import { type Closure, computeClosure, hasRules } from "./closure.ts";

/** One kernel's plan, with all that it was made from. */
export interface KernelOutcome {
  catalog: Catalog;
  closure: Closure;
  /** The .modinfo of every kept module. */
  infos: ReadonlyMap<string, Modinfo>;
  /** False under `--no-infer`. */
  infers: boolean;
  /** With the files that a kept one hides: removing a DKMS package must leave the kernel's own module. */
  kept: ModuleFile[];
  removed: ModuleFile[];
  /** Set where the evidence is of several machines. */
  machines?: MachinePlan[];
}

/**
 * The closure, widened by what its modules themselves declare: an index may lack their weakdeps, or be older than they
 * are. With `infers`, what their strings ask for is in it too.
 */
export async function resolveKernel(
  image: Image,
  catalog: Catalog,
  needs: readonly ExplainedNeed[],
  drops: readonly string[] = [],
  infers = hasRules(needs),
): Promise<KernelOutcome> {
  const infos = new Map<string, Modinfo>();
  const asked: ExplainedNeed[] = [];
  for (;;) {
    const closure = computeClosure(catalog, [...needs, ...asked], drops, infos);
    const unread = [...closure.needed.keys()].flatMap((name) =>
      infos.has(name) ? [] : (catalog.modules.get(name) ?? []),
    );
    if (unread.length === 0) return { catalog, closure, infos, infers, ...filesBy(closure, catalog) };
    await readElves(image, unread, ({ name }, elf) => {
      infos.set(name, readModinfo(elf));
      if (infers) asked.push(...ownNeeds(catalog, name, readRequests(elf, name)));
    });
  }
}

function filesBy({ needed }: Closure, catalog: Catalog): Pick<KernelOutcome, "kept" | "removed"> {
  const files = [...catalog.modules.values(), ...catalog.shadowed].sort((a, b) => byText(a.path, b.path));
  return { kept: files.filter(({ name }) => needed.has(name)), removed: files.filter(({ name }) => !needed.has(name)) };
}

/** The kernels together, as one may need a file of another. It adds the needs for those files to `needs`. */
export async function resolveKernels(
  image: Image,
  needs: Map<Catalog, ExplainedNeed[]>,
  { drop, infer }: Selection,
  untouched: Kernel[],
): Promise<KernelOutcome[]> {
  // Each round pins another module, so the rounds come to an end.
  const pinned = new Set<string>();
  for (;;) {
    const outcomes: KernelOutcome[] = [];
    for (const [catalog, own] of needs) outcomes.push(await resolveKernel(image, catalog, own, drop, infer));
    const shared = linkNeeds(image, outcomes, untouched);
    if (shared.length === 0) return outcomes;
    for (const [{ version }, { what, reason }] of shared) {
      if (pinned.has(`${version}/${what}`))
        throw new Refusal(
          "damaged-image",
          `${reason.from} needs ${what}, which the index of kernel ${version} lacks`,
          "run depmod in the image",
        );
    }
    for (const [catalog, need] of shared) {
      pinned.add(`${catalog.version}/${need.what}`);
      needs.get(catalog)?.push(need);
    }
  }
}

/**
 * A kept module may be a link to a file that would go, as in Red Hat's `weak-updates`, which lead to another
 * kernel's modules. A module in an external folder is not the kernel's to lose. Gives the needs that keep such files.
 */
function linkNeeds(image: Image, outcomes: KernelOutcome[], untouched: Kernel[]): [Catalog, ExplainedNeed][] {
  const staying = [
    ...outcomes.flatMap(({ kept }) => kept),
    ...untouched.flatMap((kernel) => moduleFiles(image, kernel)),
  ];
  const users = new Map(staying.map(({ file }) => [image.realPath(file), file]));
  const hasLinks = staying.some(({ file }) => image.realPath(file) !== file);
  // Two kernels may share a folder.
  const mayShare = hasLinks || outcomes.length + untouched.length > 1;
  return outcomes.flatMap((outcome) => {
    const { catalog } = outcome;
    const suspects = mayShare ? outcome.removed : outcome.removed.filter(({ namedIn }) => namedIn !== undefined);
    return suspects.flatMap(({ name, file, namedIn }): [Catalog, ExplainedNeed][] => {
      const from = namedIn ?? users.get(file);
      const kind = namedIn ? "external" : "link";
      return from ? [[catalog, { what: name, reason: { kind, from }, pinned: true }]] : [];
    });
  });
}
