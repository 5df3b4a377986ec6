import { type Kernel, moduleFiles } from "../../modules/kernels.ts";
import { restoreAdvice } from "../../plan/absence.ts";
import { someOf } from "../../support/text.ts";
import type { System } from "../../system/system.ts";
import type { Finding, Verdict } from "./finding.ts";

/** What the JSON calls a finding about any package database. */
const KIND = "dpkg";
const IN_SCOPE = /^(?:\/usr)?\/lib\/(?:firmware\/|modules\/([^/]+)\/)/;

/** Compares the packages' records with the modules and firmware on disk. Kernels in `others` are left out. */
export async function checkPackages(system: System, kernels: Kernel[], others: Kernel[]): Promise<Verdict[]> {
  const mismatches = await system.packages().verify((listed) => {
    const match = IN_SCOPE.exec(listed);
    return match !== null && !others.some(({ version }) => version === match[1]);
  });
  if ("unchecked" in mismatches) return [{ kind: KIND, message: `package lists: ${mismatches.unchecked}` }];
  return [...mismatches.map((mismatch): Finding => ({ kind: KIND, ...mismatch })), ...checkStrays(system, kernels)];
}

function* checkStrays({ image, packages }: System, kernels: readonly Kernel[]): Iterable<Finding> {
  const owners = packages().owners("/lib/modules/");
  for (const kernel of kernels) {
    const owner = owners.get(`${kernel.folder}/modules.builtin`)?.name;
    const strays = moduleFiles(image, kernel).filter(
      ({ path, file }) => path.startsWith("kernel/") && !owners.has(file),
    );
    if (owner === undefined || strays.length === 0) continue;
    const paths = strays.map(({ path }) => path);
    const names = strays.map(({ name }) => name);
    const words = names.length > 8 ? [] : names;
    const shipped = new Map(strays.map(({ name, path }) => [name, path]));
    const advice = restoreAdvice({ ...kernel, image, shipped }, names, words, packages());
    yield {
      kind: KIND,
      severity: "warning",
      subject: owner,
      message: `no package lists ${someOf(paths, 3)} of ${kernel.version}, so purging ${owner} will leave that behind`,
      fix: `keep your own modules in updates/; for the kernel's, which ${packages().manager} is then told of, ${advice}`,
    };
  }
}
