import { accessSync, constants, existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { refuseOtherManager } from "../debian/only.ts";
import { hasEmlog, installEmlog } from "../emlog/install.ts";
import { installedModules } from "../emlog/module-file.ts";
import { FirmwareTree } from "../firmware/tree.ts";
import { hostOutput } from "../image/bytes/output.ts";
import { type Image, partOf } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { moduleFiles, moduleFolders } from "../modules/kernels.ts";
import { valuesOf } from "../modules/modinfo.ts";
import { moduleName } from "../modules/names.ts";
import { formatRepacked, REPACKED_FILE } from "../modules/repacked.ts";
import { formerAddOns } from "../needs/index.ts";
import { type Deb, withDebs } from "../packages/deb-editing.ts";
import { type PackagedKernel, packagedKernels } from "../packages/deb-kernels.ts";
import { Preview } from "../packages/deb-preview.ts";
import { requireResolved } from "../plan/checks.ts";
import type { Decision } from "../plan/decide.ts";
import { completeOptions, protectInputs, refuseSharedInput } from "../selection/options.ts";
import type { GivenOf } from "../selection/setting.ts";
import { type CompleteOptions, REPACK_SETTINGS } from "../selection/settings.ts";
import { prunesFirmware, softMode } from "../selection/stored.ts";
import { UsageError } from "../support/errors.ts";
import { refuseOverwrites } from "../support/overwrites.ts";
import type { RepackedPackage, RepackResult } from "../support/results.ts";
import { someOf, sortedSet } from "../support/text.ts";
import { sourceDateEpoch } from "../support/time.ts";
import { step } from "../support/trace.ts";
import { makeFolders } from "../support/user-file.ts";
import { type HeldWarnings, type Warn, withHeldWarnings } from "../support/warnings.ts";
import { applyDecision } from "./apply.ts";
import { decidePrune, lockOf, type PruneDecision, planOf, reported, withLearner } from "./plan.ts";

type RepackOptions = GivenOf<typeof REPACK_SETTINGS>;

/**
 * Writes kernel packages with only what a prune of `source` would leave of them, had they been installed there. The
 * image is only read.
 */
export async function repackKernels(
  packages: readonly string[],
  source: string,
  given: RepackOptions,
  onWarning?: Warn,
): Promise<RepackResult> {
  // The command line's parser drops a lone "-".
  if (packages.length === 0 || packages.includes(""))
    throw new UsageError("a package's name is missing", "name the kernel's .deb file; it can't be piped in");
  refuseSharedInput(source, given);
  const options = await completeOptions(given);
  if (given.output === undefined && !given.dryRun)
    throw new UsageError("say where the slim package goes with -o", "or only plan it, with --dry-run");
  const outputs = given.output === undefined ? [] : outputsOf(packages, given.output);
  for (const output of outputs.length > 0 ? outputs : [undefined]) {
    protectInputs(source, REPACK_SETTINGS, { ...options, output });
    const inputs = [...packages.map((path) => ({ by: "the stock package", path })), { by: "--for", path: source }];
    refuseOverwrites(inputs, [
      { by: "-o", path: output },
      { by: "--lock", path: options.locked ? undefined : options.lock },
    ]);
  }
  sourceDateEpoch();
  const lock = await lockOf(options, true);

  return withHeldWarnings(onWarning, (held) =>
    withImage(source, { ...partOf(options), warn: held.warn }, (image) => {
      refuseOtherManager(image, "repack");
      return withDebs(packages, held.warn, async (debs) => {
        const { decision, whole } = await slimDown(debs, image, withLearner(image, options, held.warn), held);
        const result = await reported(whole, held, {}, {});
        lock?.check(result, whole, prunesFirmware(whole.selection) && !whole.firmware);
        if (options.strict) held.forbid();
        if (options.dryRun) {
          await lock?.write(result);
          return { ...planOf(decision, held), outcome: "dry-run", packages: [] };
        }
        const packed: Buffer[] = [];
        for (const deb of debs) packed.push(await step(`packing ${deb.control.name}`, () => deb.bytes()));
        const written: RepackedPackage[] = [];
        for (const [index, deb] of debs.entries())
          written.push(await write(deb, packed[index] as Buffer, outputs[index] as string));
        await lock?.write(result);
        return { ...planOf(decision, held), packages: written };
      });
    }),
  );
}

/** Where each package goes. In a folder it keeps its file's name. */
function outputsOf(packages: readonly string[], output: string): string[] {
  const existing = statSync(output, { throwIfNoEntry: false });
  const isFolder = output !== "-" && (existing?.isDirectory() || output.endsWith("/"));
  if (!isFolder && packages.length > 1 && (existing || output === "-" || output.endsWith(".deb")))
    throw new UsageError(`-o ${output} is one file, and there are ${packages.length} packages`, "name a folder");
  const isFile = !isFolder && packages.length === 1;
  // This fails now, and not after all the work. A missing folder is made, but not that of a file.
  if (output !== "-" && !existing?.isFIFO() && !existing?.isCharacterDevice())
    accessSync(isFile ? dirname(existing ? realpathSync(output) : output) : nearestExisting(output), constants.W_OK);
  if (isFile) return [output];
  const names = packages.map((path) => basename(path));
  const repeated = names.find((name, index) => names.indexOf(name) < index);
  if (repeated) throw new UsageError(`two packages are called ${repeated}`, "give each once, under a name of its own");
  return names.map((name) => join(output, name));
}

function nearestExisting(path: string): string {
  return existsSync(path) ? path : nearestExisting(dirname(path));
}

/** Prunes each kernel in a preview of the image, and notes the outcome in its packages. */
async function slimDown(
  debs: readonly Deb[],
  image: Image,
  options: CompleteOptions,
  held: HeldWarnings,
): Promise<{ decision: PruneDecision; whole: PruneDecision }> {
  const kernels = packagedKernels(debs, image);
  const preview = new Preview(image, debs);
  const decisions: PruneDecision[] = [];
  for (const kernel of kernels) {
    await addEmlog(preview.image, kernel, options.emlog, held.warn);
    const decision = await decidePrune(preview.image, { ...options, kernel: kernel.version, mode: "delete" }, held);
    requireKept(decision);
    warnOfPrunedFirmware(image, preview.image, decision, held.warn);
    await applyDecision(preview.image, decision, {}, held.warn);
    noteChoice(kernel, decision);
    decisions.push(decision);
  }
  preview.passChangesOn();
  return { decision: inPackages(decisions, preview), whole: inImage(decisions) };
}

/** The decisions as one, for the lock. While the image's own kernel is whole, what firmware will stay can't be told. */
function inImage(decisions: readonly PruneDecision[]): PruneDecision {
  const [{ earlier }, last] = [decisions[0] as PruneDecision, decisions.at(-1) as PruneDecision];
  const keep = decisions.flatMap(({ deviceTrees }) => deviceTrees?.keep ?? []);
  return {
    ...last,
    kernels: decisions.flatMap(({ kernels }) => kernels),
    firmware: prunesFirmware(earlier) && !softMode(earlier) ? last.firmware : undefined,
    deviceTrees: last.deviceTrees && { keep, remove: [] },
  };
}

/** The decisions as one, less what they say of the image's own firmware and device trees. */
function inPackages(decisions: readonly PruneDecision[], preview: Preview): PruneDecision {
  const { firmware: _, deviceTrees, ...last } = decisions.at(-1) as PruneDecision;
  const isBrought = ({ path }: { path: string }): boolean => preview.brings(path);
  const trees = deviceTrees && {
    ...deviceTrees,
    keep: deviceTrees.keep.filter(isBrought),
    remove: decisions.flatMap((decision) => decision.deviceTrees?.remove ?? []).filter(isBrought),
  };
  return { ...last, deviceTrees: trees, carried: [], kernels: decisions.flatMap(({ kernels }) => kernels) };
}

/** Where the hook would leave the kernel whole, there is no slim package to write. */
function requireKept({ kernels, selection }: PruneDecision): void {
  for (const outcome of kernels) {
    // These come to the new kernel as they came to the old one, by DKMS or a package of their own.
    const addOns = formerAddOns(selection, outcome.catalog);
    const unmet = outcome.closure.unmet.filter(({ what }) => !addOns.has(moduleName(what)));
    const hint = "check that it is the right kernel; if the device can do without, take the --keep back with --drop";
    requireResolved({ ...outcome, closure: { ...outcome.closure, unmet } }, hint);
  }
}

function noteChoice({ main, folder }: PackagedKernel, { kernels }: PruneDecision): void {
  const keep = sortedSet(kernels.flatMap(({ kept }) => kept.map(({ name }) => name)));
  const drop = sortedSet(
    kernels.flatMap(({ closure, removed }) =>
      removed.map(({ name }) => name).filter((name) => closure.dropped.has(name)),
    ),
  );
  main.files.write(`${folder}/${REPACKED_FILE}`, formatRepacked({ keep, drop }));
}

async function write(deb: Deb, bytes: Buffer, output: string): Promise<RepackedPackage> {
  if (output !== "-") makeFolders(dirname(output));
  const stock = statSync(deb.path);
  await hostOutput(output, stock, true).verbatim(bytes);
  return {
    name: deb.control.name,
    version: deb.control.field("Version") ?? "",
    from: deb.path,
    output,
    isRepacked: deb.isChanged,
    stockBytes: stock.size,
    bytes: bytes.length,
  };
}

/** A device with no kmodtrim can't build emlog for a new kernel, so the module travels in that kernel's package. */
async function addEmlog(
  preview: Image,
  { version, folder, main }: PackagedKernel,
  wanted: CompleteOptions["emlog"],
  warn: Warn,
): Promise<void> {
  const kernel = { version, folder: preview.realPath(folder) };
  // Where the upgrade keeps the kernel's release, the device's own emlog stays, and dpkg would refuse a second.
  const isThere = installedModules(preview, kernel).length > 0;
  if (!wanted) {
    const cure = "add --emlog, with the new kernel's headers in --kdir";
    if (hasEmlog(preview) && !isThere)
      warn("emlog-missing", `${preview.name} has emlog, and kernel ${version} will lack it; ${cure}`);
    return;
  }
  if (!hasEmlog(preview))
    throw new UsageError(`--emlog: ${preview.name} has no emlog`, "install it there first, with kmodtrim emlog");
  if (isThere) return;
  await installEmlog(preview, { ...(wanted === true ? {} : wanted), kernel: version, willPrune: true }, warn);
  for (const file of installedModules(preview, kernel))
    main.files.write(folder + preview.realPath(file).slice(kernel.folder.length), preview.read(file) as Buffer);
}

/** A driver that the image doesn't have lost its firmware in the image's prune, and no kernel package brings that back. */
function warnOfPrunedFirmware(image: Image, preview: Image, { earlier, kernels }: Decision, warn: Warn): void {
  if (!earlier.firmware) return;
  const tree = new FirmwareTree(preview);
  const present = new Set(
    moduleFolders(image).kernels.flatMap((kernel) => moduleFiles(image, kernel).map(({ name }) => name)),
  );
  for (const { catalog, kept, infos } of kernels) {
    const lacksAll = (name: string): boolean => {
      const declared = valuesOf(infos.get(name), "firmware");
      return declared.length > 0 && declared.every((file) => tree.declared(file).length === 0);
    };
    const lacking = kept.map(({ name }) => name).filter((name) => !present.has(name) && lacksAll(name));
    if (lacking.length === 0) continue;
    warn(
      "firmware-missing",
      `kernel ${catalog.version} brings ${someOf(lacking)}, whose firmware is not in ${image.name}, where firmware ` +
        "was pruned; if the device needs it, install its firmware package again there",
    );
  }
}
