import { closeSync, openSync, statSync } from "node:fs";
import type { HostFile } from "../image/bytes/bytes.ts";
import { type Workspace, withWorkspace } from "../image/bytes/workspace.ts";
import { type Image, partOf } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { readPipe } from "../image/wrappers/pipe.ts";
import { loadCatalog } from "../modules/catalog.ts";
import { chooseKernels } from "../modules/kernels.ts";
import { compare, type Difference } from "../report/lock/compare.ts";
import { parseLock } from "../report/lock/file.ts";
import { type Kept, keptOf, seriesOf } from "../report/lock/kept.ts";
import { parseSavedPlan } from "../report/lock/saved-plan.ts";
import { sourceNames } from "../selection/observation.ts";
import { completeOptions, refuseSharedInput } from "../selection/options.ts";
import type { CompleteOptions, PlanOptions } from "../selection/settings.ts";
import { Refusal, UsageError } from "../support/errors.ts";
import { LIMITS } from "../support/limits.ts";
import { decodePasted, isBinary } from "../support/text.ts";
import { readUserFile } from "../support/user-file.ts";
import { type Warn, withHeldWarnings } from "../support/warnings.ts";
import { inventoryOf } from "./inventory.ts";
import { keptBy } from "./lock.ts";
import { decidePrune, reported } from "./plan.ts";

/** Enough to reach the first byte of any image that no text has. */
const HEAD_BYTES = 4096;

/** Compares two locks, saved plans or images. The options apply to each image. */
export async function diff(before: string, after: string, given: PlanOptions, warn: Warn): Promise<Difference> {
  if (before === "" || after === "") throw new UsageError("a path is empty", "name a lock, a saved plan or an image");
  if (before === "-" && after === "-")
    throw new UsageError("only one side can come from standard input", "put the other in a file");
  for (const path of [before, after]) refuseSharedInput(path, given);
  const options = await completeOptions(given);
  let images = 0;
  const forImage = (): CompleteOptions => {
    const piped = images++ > 0 && [options.lsmod, options.profile, options.dtb].flat().find((path) => isPipe(path));
    if (piped) throw new UsageError(`${sourceNames(piped).source} can be read for only one image`, "put it in a file");
    return options;
  };
  return withKept(before, forImage, warn, (old) =>
    withKept(after, forImage, warn, async (now) => compare(ofKernel(old, options), ofKernel(now, options))),
  );
}

function isPipe(path = ""): boolean {
  return path === "-" || (statSync(path, { throwIfNoEntry: false })?.isFIFO() ?? false);
}

/** `--kernel` has chosen among an image's kernels. A lock or a plan may have more. */
function ofKernel(kept: Kept, { kernel }: CompleteOptions): Kept {
  const chosen = kept.kernels.filter(({ label }) => kernel && [kernel, seriesOf(kernel)].includes(label));
  return chosen.length > 0 ? { ...kept, kernels: chosen } : kept;
}

function withKept<T>(
  path: string,
  forImage: () => CompleteOptions,
  warn: Warn,
  use: (kept: Kept) => Promise<T>,
): Promise<T> {
  const { source } = sourceNames(path);
  return withWorkspace(async (workspace) => {
    const file = await fileAt(path, source, workspace);
    if (file && !isBinary(decodePasted(file.read(0, Math.min(file.size, HEAD_BYTES))))) {
      const text = decodePasted(readUserFile(file.path, LIMITS.databaseBytes));
      return use(/^\s*[{[]/.test(text) ? parseSavedPlan(text, source) : parseLock(text, source));
    }
    const options = forImage();
    const warnOfThis: Warn = (code, message) =>
      warn(
        code,
        [message].flat().map((line, index) => (index === 0 ? `${source}: ${line}` : line)),
      );
    const opening = { ...partOf(options), isSource: true, name: source };
    return withHeldWarnings(warnOfThis, (held) =>
      withImage(file?.path ?? path, { ...opening, warn: held.warn }, async (image) => {
        const decision = await decidePrune(image, { ...options, learn: undefined }, held).catch((error: unknown) => {
          if (!(error instanceof Refusal && error.code === "no-evidence")) throw error;
        });
        if (decision) return use(keptBy(await reported(decision, held, {}, {}), decision));
        return use(await wholeOf(image, options.kernel, held.warn));
      }),
    );
  });
}

/** None for a folder or a disk. A pipe can be read only once, so it goes into a scratch file. */
async function fileAt(path: string, name: string, workspace: Workspace): Promise<HostFile | undefined> {
  const stats = path === "-" ? undefined : statSync(path);
  if (stats?.isDirectory() || stats?.isBlockDevice()) return undefined;
  if (stats?.isFile()) return workspace.open(name, path);
  if (path === "-" && process.stdin.isTTY) throw new UsageError("- reads standard input", "pipe a lock in");
  const isStdin = path === "-" || path === "/dev/stdin";
  const fd = isStdin ? 0 : openSync(path, "r");
  try {
    return (await readPipe(name, fd, workspace)).bytes as HostFile;
  } finally {
    if (!isStdin) closeSync(fd);
  }
}

/** With no selection, nothing was decided, and an image keeps all that it has. */
async function wholeOf(image: Image, version: string | undefined, warn: Warn): Promise<Kept> {
  const catalogs = [];
  for (const kernel of chooseKernels(image, version)) catalogs.push(await loadCatalog(image, kernel, warn));
  const reasons = [{ kind: "no selection", from: `${image.name} keeps every module that it has` }];
  const kernels = catalogs.map((catalog) => ({
    version: catalog.version,
    keep: Array.from(catalog.modules.keys(), (name) => ({ name, reasons })),
  }));
  return keptOf(
    { kernels },
    "full",
    catalogs.map((catalog) => inventoryOf(catalog)),
  );
}
