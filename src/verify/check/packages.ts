import { createHash } from "node:crypto";
import type { Image } from "../../image/image.ts";
import { type Kernel, moduleFiles } from "../../modules/kernels.ts";
import { MODULE_FILE } from "../../modules/names.ts";
import { INFO_FOLDER, md5sumsPath, type PackageFiles, packageFiles, readLines } from "../../packages/lists.ts";
import { Status } from "../../packages/status.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { LIMITS } from "../../support/limits.ts";
import { meaningfulLines, plural, someOf } from "../../support/text.ts";
import type { Finding, Verdict } from "./finding.ts";

const IN_SCOPE = /^(?:\/usr)?\/lib\/(?:firmware\/|modules\/([^/]+)\/)/;

/** Compares dpkg's lists and sums with the modules and firmware on disk. Kernels in `others` are left out. */
export function* checkPackages(image: Image, kernels: readonly Kernel[], others: readonly Kernel[]): Iterable<Verdict> {
  const status = Status.read(image);
  if (!status) {
    yield { kind: "dpkg", message: "package lists: the image has no dpkg database" };
    return;
  }
  const isExcluded = pathExcludes(image);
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
    yield {
      kind: "dpkg",
      severity: "warning",
      subject: owner,
      message: `no package lists ${someOf(paths, 3)} of ${kernel.version}, so purging ${owner} will leave that behind`,
      fix: "put modules back with kmodtrim restore, which tells dpkg, and keep your own in updates/",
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

/** dpkg lists the files that its `path-exclude` kept it from unpacking. The last line that matches decides. */
function pathExcludes(image: Image): (listed: string) => boolean {
  const dropIns = image.list("/etc/dpkg/dpkg.cfg.d").filter((name) => /^[\w-]+$/.test(name));
  const rules = [...dropIns.map((name) => `/etc/dpkg/dpkg.cfg.d/${name}`), "/etc/dpkg/dpkg.cfg"]
    .flatMap((path) => meaningfulLines(image.readText(path) ?? ""))
    .flatMap(({ text }) => [...text.matchAll(/^path-(ex|in)clude[=\s]+["']?([^"']+)/g)]);
  return (listed) => rules.findLast(([, , glob = ""]) => fnmatch(glob, listed))?.[1] === "ex" && !image.lstat(listed);
}
