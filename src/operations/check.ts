import { FirmwareTree } from "../firmware/tree.ts";
import { type Image, partOf } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { type Catalog, loadCatalog } from "../modules/catalog.ts";
import { chooseKernels } from "../modules/kernels.ts";
import { UnknownPrograms } from "../needs/index.ts";
import { ActiveStore } from "../selection/active/store.ts";
import { mergeLayout } from "../selection/merge.ts";
import { completeOptions } from "../selection/options.ts";
import type { GivenOf } from "../selection/setting.ts";
import type { CHECK_SETTINGS, CompleteOptions } from "../selection/settings.ts";
import { emptySelection, readSelection } from "../selection/stored.ts";
import { byText } from "../support/text.ts";
import { step } from "../support/trace.ts";
import { type HeldWarnings, type Warn, withHeldWarnings } from "../support/warnings.ts";
import { System } from "../system/system.ts";
import { type CheckResult, type Finding, isFinding, type Verdict } from "../verify/check/finding.ts";
import { checkFirmware } from "../verify/check/firmware.ts";
import { checkIndexes } from "../verify/check/indexes.ts";
import { checkLinking } from "../verify/check/linking.ts";
import { readAllModules } from "../verify/check/modules.ts";
import { checkNeeds } from "../verify/check/needs.ts";
import { checkPackages } from "../verify/check/packages.ts";
import { checkRoot } from "../verify/check/root.ts";
import { widenToRoot } from "./enclosing-root.ts";

export type CheckOptions = GivenOf<typeof CHECK_SETTINGS>;

/** Finds what will fail on the device, without running anything of the image's. It changes nothing. */
export async function checkImage(path: string, asked: CheckOptions = {}, onWarning?: Warn): Promise<CheckResult> {
  const [source, given] = widenToRoot(path, asked);
  const options = await completeOptions(given);
  return withHeldWarnings(onWarning, (held) =>
    withImage(source, { ...partOf(options), warn: held.warn }, (image) => checkOpened(image, options, held)),
  );
}

async function checkOpened(image: Image, options: CompleteOptions, held: HeldWarnings): Promise<CheckResult> {
  const { warn, warnings, accept } = held;
  const active = new ActiveStore(image);
  const present = active.folders.kernels;
  const chosen = chooseKernels(image, options.kernel, present);
  const selection = readSelection(image);
  accept(selection.accept);
  const system = new System(image, mergeLayout(selection, options));
  const unknown = new UnknownPrograms(image, selection);
  const firmware = new FirmwareTree(image);

  const checkKernel = async (catalog: Catalog): Promise<Verdict[]> => {
    const context = { system, catalog, warn, onUnknownProgram: unknown.add };
    const files = [...catalog.modules.values()];
    const { modules, unreadable } = await readAllModules(image, files);
    // The evidence was not given for a kernel that `--kernel` left out.
    const applicable = selection.spared.includes(catalog.version) ? emptySelection() : selection;
    return [
      ...unreadable,
      ...checkIndexes(image, catalog, { files, modules }),
      ...checkLinking(context, modules),
      ...checkNeeds(context, applicable, active.of(catalog), modules),
      ...(await checkRoot(context, applicable, active.of(catalog))),
      // The firmware of a bare folder is in its root.
      ...(image.isModulesOnly && !firmware.root ? [] : checkFirmware(firmware, catalog, modules, selection)),
    ];
  };

  const kernels: CheckResult["kernels"] = [];
  const others = present.filter((kernel) => !chosen.includes(kernel));
  let verdicts = await step("checking the packages' records", () => checkPackages(system, chosen, others));
  for (const kernel of chosen) {
    const catalog = await loadCatalog(image, kernel, warn);
    const own = await step(`checking ${kernel.version}`, () => checkKernel(catalog));
    verdicts = verdicts.concat(own.map(({ kind, ...rest }) => ({ kind, kernel: kernel.version, ...rest })));
    kernels.push({ version: kernel.version, modules: catalog.modules.size });
  }
  const unknownPrograms = selection.infer ? unknown.report(warn) : [];
  const findings = verdicts.filter(isFinding).sort(byUrgency);
  const notChecked = verdicts.filter((verdict) => !isFinding(verdict));
  const ok = findings.every(({ severity }) => severity !== "error");
  return { schema: 1, ok, kernels, findings, notChecked, unknownPrograms, warnings };
}

function byUrgency(a: Finding, b: Finding): number {
  return (
    byText(a.severity, b.severity) ||
    byText(a.kernel ?? "", b.kernel ?? "") ||
    byText(a.kind, b.kind) ||
    byText(a.subject, b.subject)
  );
}
