import { createHash } from "node:crypto";
import type { Image } from "../../image/image.ts";
import { type Kernel, moduleFiles } from "../../modules/kernels.ts";
import { MODULE_FILE } from "../../modules/names.ts";
import { INFO_FOLDER, md5sumsPath, type PackageFiles, packageFiles, readLines } from "../../packages/dpkg/lists.ts";
import { pathExcludes } from "../../packages/dpkg/path-exclude.ts";
import { Status } from "../../packages/dpkg/status.ts";
import { restoreAdvice } from "../../plan/absence.ts";
import { LIMITS } from "../../support/limits.ts";
import { plural, someOf } from "../../support/text.ts";
import type { Finding, Verdict } from "./finding.ts";

const IN_SCOPE = /^(?:\/usr)?\/lib\/(?:firmware\/|modules\/([^/]+)\/)/;

/** Compares dpkg's lists and sums with the modules and firmware on disk. Kernels in `others` are left out. */
export function* checkPackages(image: Image, kernels: readonly Kernel[], others: readonly Kernel[]): Iterable<Verdict> {
  const status = Status.read(image);
  if (!status) {
    yield { kind: "dpkg", message: "package lists: the image has no dpkg database" };
    return;
  }
  const excludeOf = pathExcludes(image);
  // dpkg lists the files that it was told not to unpack.
  const isExcluded = (listed: string): boolean => excludeOf(listed) !== undefined && !image.lstat(listed);
  const isInScope = (listed: string): boolean => {
    const match = IN_SCOPE.exec(listed);
    return match !== null && !others.some(({ version }) => version === match[1]) && !isExcluded(listed);
  };
  const owners = new Map<string, string>();
  for (const files of packageFiles(image, ["/lib/modules/", "/lib/firmware/"])) {
    // A package that was removed and not purged goes on listing folders.
    if (status.find(files.infoName).every(({ state }) => state === "config-files")) continue;
    for (const listed of files.paths.filter(isInScope)) owners.set(files.locate(listed), files.infoName);
    yield* checkPackage(image, files, isInScope);
  }

  for (const kernel of kernels) {
    const owner = owners.get(`${kernel.folder}/modules.builtin`);
    const strays = moduleFiles(image, kernel).filter(
      ({ path, file }) => path.startsWith("kernel/") && !owners.has(file),
    );
    if (owner === undefined || strays.length === 0) continue;
    const paths = strays.map(({ path }) => path);
    const names = strays.map(({ name }) => name);
    yield {
      kind: "dpkg",
      severity: "warning",
      subject: owner,
      message: `no package lists ${someOf(paths, 3)} of ${kernel.version}, so purging ${owner} will leave that behind`,
      fix: `keep your own modules in updates/; for the kernel's, which dpkg is then told of, ${restoreAdvice({ ...kernel, image, shipped: new Map() }, names, names.length > 8 ? [] : names)}`,
    };
  }
}

function* checkPackage(image: Image, files: PackageFiles, isInScope: (listed: string) => boolean): Iterable<Finding> {
  const { infoName: subject } = files;
  const sums = readLines(image, `${INFO_FOLDER}/${subject}.md5sums`).filter((line) => isInScope(md5sumsPath(line)));
  const recorded = new Set([...files.paths.filter(isInScope), ...sums.map(md5sumsPath)]);
  const missing = [...recorded].filter((listed) => !image.lstat(files.locate(listed)));
  if (missing.length > 0) {
    const flag = missing.some((path) => path.includes("/lib/firmware/")) ? " --firmware" : "";
    yield {
      kind: "dpkg",
      severity: "error",
      subject,
      message: `dpkg lists ${plural(missing.length, "missing file")} for ${subject} (${someOf(missing, 3)}), so dpkg --verify will fail`,
      fix: `reinstall ${subject}, or run kmodtrim prune${flag}, which takes missing files off the lists`,
    };
  }

  const modules = sums.filter((line) => MODULE_FILE.test(line));
  const changed = modules.filter((line) => {
    const bytes = image.read(files.locate(md5sumsPath(line)), LIMITS.moduleBytes);
    return bytes && !line.startsWith(createHash("md5").update(bytes).digest("hex"));
  });
  if (changed.length === 0) return;
  yield {
    kind: "dpkg",
    severity: "warning",
    subject,
    message: `${plural(changed.length, "module")} of ${subject} changed since dpkg installed it (${someOf(changed.map(md5sumsPath), 3)}), so dpkg --verify will complain`,
    fix: `reinstall ${subject}, unless they were signed or stripped on purpose`,
  };
}
