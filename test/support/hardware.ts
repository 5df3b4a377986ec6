import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { withImage } from "../../src/image/open.ts";
import { loadCatalog } from "../../src/modules/catalog.ts";
import { chooseKernels } from "../../src/modules/kernels.ts";
import { computeClosure } from "../../src/plan/closure.ts";
import { System } from "../../src/system/system.ts";
import { fixture, scratch } from "./system.ts";

export const fixtureRoot = async (name) => join(await fixture(name), "root");

/** What evidence gets to see of a real fixture, read once for many plans. */
export async function fixtureContext(name) {
  const warn = () => {};
  return withImage(await fixtureRoot(name), { warn }, async (image) => ({
    image,
    system: new System(image),
    catalog: await loadCatalog(image, chooseKernels(image)[0], warn),
    warn,
  }));
}

/** The module files that some needs keep. */
export const filesKept = ({ catalog }, needs) =>
  [...computeClosure(catalog, needs).needed.keys()].filter((name) => catalog.modules.has(name)).sort();

export const namesOf = (plan, index = 0) => plan.kernels[index].keep.map(({ name }) => name).sort();

export const reasonsOf = (plan, module) => plan.kernels[0].keep.find(({ name }) => name === module)?.reasons;

export const words = (text) => text.trim().split(/\s+/);

/** Writes a file of the host, and gives its path. */
export function hostFile(name, content) {
  const path = join(scratch(), name);
  writeFileSync(path, content);
  return path;
}

/** Compiles the source of a tree or an overlay with dtc, from Debian's device-tree-compiler. */
export const compileTree = (source, flags = ["-@"]) =>
  execFileSync("dtc", ["-q", ...flags, "-I", "dts", "-O", "dtb"], { input: `/dts-v1/;\n${source}` });
