import type { Image } from "../image/image.ts";
import { type Kernel, moduleFiles, moduleFolders } from "../modules/kernels.ts";
import { MODULE_FILE } from "../modules/names.ts";
import { Refusal, UsageError } from "../support/errors.ts";
import { someOf, sortedSet } from "../support/text.ts";
import type { Deb } from "./deb-editing.ts";
import { kernelPackages } from "./dpkg/kernel-packages.ts";
import { Status } from "./dpkg/status.ts";

/** A kernel among the given packages. Its folder is spelled as they spell it, with or without /usr. */
export interface PackagedKernel extends Kernel {
  /** The package that has the list of its modules. */
  main: Deb;
}

/** The kernels that some packages hold. They must fit the image, and be whole: a module may need one of another package. */
export function packagedKernels(debs: readonly Deb[], image: Image): PackagedKernel[] {
  refuseRepeats(debs);
  const parts = debs.flatMap((deb) => moduleFolders(deb.files).kernels.map((kernel) => ({ ...kernel, main: deb })));
  if (parts.length === 0) throw noModules(debs);
  return sortedSet(parts.map(({ version }) => version)).map((version) => {
    const own = parts.filter((part) => part.version === version);
    const kernel = own.find(({ main, folder }) => main.files.stat(`${folder}/modules.order`));
    if (!kernel || !own.some((part) => moduleFiles(part.main.files, part).length > 0)) {
      throw new Refusal(
        "missing-file",
        `${someOf(own.map(({ main }) => main.path))} holds only a part of kernel ${version}, without its ${kernel ? "modules" : "modules.order"}`,
        addDependencies(debs) ?? "give all of that kernel's packages in one run",
      );
    }
    refuseForeign(kernel.main, image);
    requireSiblings(kernel, debs, image);
    return kernel;
  });
}

function refuseRepeats(debs: readonly Deb[]): void {
  for (const deb of debs) {
    const first = debs.find(({ control }) => control.name === deb.control.name);
    if (first !== deb)
      throw new UsageError(`${first?.path} and ${deb.path} are both ${deb.control.name}`, "give one of them");
  }
}

function noModules(debs: readonly Deb[]): Refusal {
  return new Refusal(
    "no-kernel",
    `there is no kernel module in ${someOf(debs.map(({ path }) => path))}`,
    addDependencies(debs) ?? "give the package that has the modules",
  );
}

/** A hint that names the parts of a kernel that these packages depend on, if any is not among them. */
function addDependencies(debs: readonly Deb[]): string | undefined {
  const names = debs.map(({ control }) => control.name);
  const needed = debs
    .flatMap(({ control }) => control.field("Depends")?.match(/linux-(image|modules|base)-[^\s,:(]+/g) ?? [])
    .filter((name) => !names.includes(name));
  return needed.length > 0 ? `add the package ${someOf(sortedSet(needed))}` : undefined;
}

function refuseForeign({ path, control }: Deb, image: Image): void {
  const stanzas = Status.read(image)?.stanzas ?? [];
  const known = sortedSet(stanzas.map((stanza) => stanza.field("Architecture") ?? "all")).filter(isMachine);
  const architecture = control.field("Architecture") ?? "all";
  if (known.length === 0 || !isMachine(architecture) || known.includes(architecture)) return;
  throw new Refusal(
    "wrong-kernel",
    `${path} is for ${architecture}, and the packages of ${image.name} are for ${someOf(known)}`,
    "give the package of that architecture",
  );
}

function isMachine(architecture: string): boolean {
  return architecture !== "all";
}

/** Where the image's own kernel has its modules in several packages, the new one needs the like of each. */
function requireSiblings({ version, main }: PackagedKernel, debs: readonly Deb[], image: Image): void {
  const given = debs.map(({ control }) => control.name);
  for (const installed of moduleFolders(image).kernels) {
    const successors = kernelPackages(image, installed)
      .filter(
        ({ name, paths }) => name.includes(installed.version) && [...paths].some((path) => MODULE_FILE.test(path)),
      )
      .map(({ name }) => name.replace(installed.version, () => version));
    const missing = successors.filter((name) => !given.includes(name));
    if (!successors.includes(main.control.name) || missing.length === 0) continue;
    throw new Refusal(
      "missing-file",
      `${image.name} also uses modules that kernel ${version} has in ${someOf(missing)}`,
      "give that package too, in the same run",
    );
  }
}
