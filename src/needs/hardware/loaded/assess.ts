import type { Image } from "../../../image/image.ts";
import { type Catalog, isBuiltIn, renamedFrom } from "../../../modules/catalog.ts";
import { FEWEST_LOADED, isOnTheWay, namesRootFilesystem } from "../../../modules/root-ways.ts";
import { factsOf, type Observation } from "../../../selection/observation.ts";
import { someOf, sortedSet } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { hasInit } from "../../../system/init.ts";
import type { System } from "../../../system/system.ts";
import { foreignArchitecture } from "./architecture.ts";
import type { FreshObservation, Listing } from "./listing.ts";
import { isKnownName, spelledFor } from "./lsmod.ts";

/** From one release of a kernel to the next, a module or two gains a dependency. */
const MOST_NEW_DEPENDENCIES = 2;

const DIFFERENTLY_BUILT = "comes from a differently built kernel";

/**
 * The observations as the image stores them, each with the cause if it is partial or foreign. One that fits any of the
 * kernels is sound. `builtInBeside` is what the image's other kernels have built in, since it may be of one of those.
 */
export async function assessObservations(
  system: System,
  observations: readonly FreshObservation[],
  catalogs: readonly Catalog[],
  builtInBeside: ReadonlySet<string>,
): Promise<Observation[]> {
  const { image } = system;
  const assessed: Observation[] = [];
  for (const fresh of observations) {
    const { kind, from, listing } = fresh;
    const isKnown = (name: string): boolean => catalogs.some((catalog) => isKnownName(catalog, name));
    const isHalfName = listing?.lastWord !== undefined && !isKnown(listing.lastWord);
    const isCut = isHalfName || listing?.isCut;
    const added = listing?.above.filter((words) => words.every((word) => isKnown(word) || word.includes("_"))) ?? [];
    const data = listing
      ? sortedSet([...fresh.data, ...added.flat()]).filter((name) => !isHalfName || name !== listing.lastWord)
      : fresh.data;

    const doubts: (string | undefined)[] = [];
    for (const catalog of kind === "dtb" ? [] : catalogs) {
      doubts.push(
        (await architectureDoubt(image, catalog, fresh)) ??
          (isCut ? "ends in half a row, so it was cut short" : undefined) ??
          (listing && listingDoubt(image, catalog, listing, builtInBeside)),
      );
    }
    const doubt = doubts.includes(undefined) ? undefined : doubts[0];
    const isExcerpt = listing && !listing.isVerbatim && data.length < FEWEST_LOADED && hasInit(system);
    const isBare = listing?.rows.size === 0;
    assessed.push({ kind, from, data, ...(doubt ? { doubt } : isExcerpt ? { isExcerpt } : isBare && { isBare }) });
  }
  return assessed;
}

async function architectureDoubt(image: Image, catalog: Catalog, fresh: FreshObservation): Promise<string | undefined> {
  const foreign = await foreignArchitecture(image, catalog, {
    unknown: (fresh.listing?.names ?? factsOf(fresh, "module")).filter((name) => !isKnownName(catalog, name)),
    machines: fresh.machines ?? [],
    modaliases: factsOf(fresh, "modalias"),
  });
  return (
    foreign &&
    `belongs to another architecture: it was taken on ${foreign.theirs} (${someOf(foreign.signs, 3)}), ` +
      `and the kernel is for ${foreign.ours}`
  );
}

function listingDoubt(
  image: Image,
  catalog: Catalog,
  listing: Listing,
  builtInBeside: ReadonlySet<string>,
): string | undefined {
  const names = spelledFor(catalog, listing.names);
  const listed = new Set(
    names.flatMap((name) => [name, ...renamedFrom(catalog, name)]).map((name) => name.toLowerCase()),
  );
  const isAbsent = (name: string): boolean => !listed.has(name.toLowerCase());
  const users = sortedSet([...listing.rows.values()].flat().filter(isAbsent));
  if (users.length > 0)
    return `is only a part of the list, as after grep or tail: it has no row for ${someOf(users, 4)}, named as ${users.length > 1 ? "users" : "a user"} of its modules`;

  const lacking = missingDependencies(catalog, listing, (name) => isAbsent(name) && !builtInBeside.has(name));
  // An lsmod of a running system has the filesystem of its root, unless that is built in.
  const lacksFilesystem =
    !image.format.isInitramfs &&
    catalog.shipped.has("ext4") &&
    !builtInBeside.has("ext4") &&
    names.length >= FEWEST_LOADED &&
    !namesRootFilesystem(names);
  const builtIn = names.filter((name) => isBuiltIn(catalog, name));
  const unknown = names.filter((name) => !isKnownName(catalog, name));
  const isOfOtherBuild = builtIn.length + unknown.length > 0;
  const absences = [
    ...(lacking.length > 0 ? [`${someOf(lacking, 4)}, which its own modules depend on`] : []),
    ...(lacksFilesystem && (listing.rows.size > 0 || isOfOtherBuild) ? ["a filesystem for its root"] : []),
  ];
  if (absences.length === 0) {
    // Either sign alone is usual: a later kernel builds more in, and a vendor's driver may be many modules.
    const isOtherFlavour = builtInBeside.size === 0 && builtIn.length > 1 && unknown.length * 4 > names.length;
    return isOtherFlavour
      ? `${DIFFERENTLY_BUILT}: this one has ${someOf(builtIn, 3)} built in, and lacks ${unknown.length} of its modules`
      : undefined;
  }
  const cause = isOfOtherBuild ? DIFFERENTLY_BUILT : `is only a part of the list, or ${DIFFERENTLY_BUILT}`;
  return `${cause} that has built in what this one loads: it lacks ${absences.join(", and ")}`;
}

/** None where the few that are missing may be new in this kernel. A bare list never claimed to have any. */
function missingDependencies(
  catalog: Catalog,
  { rows, isVerbatim }: Listing,
  isAbsent: (name: string) => boolean,
): string[] {
  const lacking = [...rows.keys()].filter((name) => catalog.dependencies(name).some(isAbsent));
  const missing = sortedSet(lacking.flatMap((name) => catalog.dependencies(name).filter(isAbsent)));
  const isTelling =
    !isVerbatim ||
    missing.length > MOST_NEW_DEPENDENCIES ||
    lacking.length * 4 > rows.size ||
    [...lacking, ...missing].some((name) => isOnTheWay(name, catalog.modules.get(name)?.path ?? ""));
  return isTelling ? missing : [];
}

/** A stored doubt is told again until sound evidence of the whole machine has joined it. */
export function warnOfDoubts(all: readonly Observation[], fresh: readonly Observation[], warn: Warn): void {
  const isSuperseded = all.some(({ doubt, isExcerpt }) => !doubt && !isExcerpt);
  for (const { kind, from, doubt } of isSuperseded ? fresh : all) {
    if (doubt === undefined) continue;
    const better = kind === "lsmod" ? "the whole output of lsmod on" : "a profile of";
    warn(
      "partial-evidence",
      `${from} ${doubt}; modules that the device needs may go, so give ${better} a device that runs this kernel`,
    );
  }
}
