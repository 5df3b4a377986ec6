import { statSync, writeFileSync } from "node:fs";
import { type Assessed, assess } from "../cves/assess.ts";
import { rememberFiles } from "../cves/core/cache.ts";
import type { CveReport, KernelStatements } from "../cves/core/result.ts";
import { readHoldings, type Tree } from "../cves/holdings.ts";
import { kernelsIn } from "../cves/kernels.ts";
import { type GivenMap, knowledgeOf } from "../cves/knowledge.ts";
import { readSource, type SourceList } from "../cves/map/source.ts";
import { readSymbolFiles } from "../cves/map/symbols.ts";
import { blockedIn, lossesOf, refused } from "../cves/prunes.ts";
import { type CveData, readRecords } from "../cves/records.ts";
import { readStock } from "../cves/stock.ts";
import { type Image, partOf } from "../image/image.ts";
import { withImage } from "../image/open.ts";
import { chooseKernels } from "../modules/kernels.ts";
import { type Decision, decide } from "../plan/decide.ts";
import { cvePage } from "../report/cves/page.ts";
import { vexDocument } from "../report/cves/vex.ts";
import { describeReason } from "../report/reasons.ts";
import { selectsModules } from "../selection/merge.ts";
import { completeOptions, protectInputs, refuseSharedInput } from "../selection/options.ts";
import { type CompleteOptions, CVES_SETTINGS, type PruneOptions } from "../selection/settings.ts";
import { Refusal, UsageError } from "../support/errors.ts";
import { plural, someOf } from "../support/text.ts";
import { sourceDateEpoch } from "../support/time.ts";
import { step } from "../support/trace.ts";
import { type HeldWarnings, type Warn, withHeldWarnings } from "../support/warnings.ts";
import { System } from "../system/system.ts";
import { withSource } from "./restore-source.ts";

export interface CveInputs {
  data: string;
  from: readonly string[];
  symbols: readonly string[];
  source: readonly string[];
  vex?: string;
}

interface Judged {
  report: CveReport;
  statements: KernelStatements[];
}

interface Read {
  data: CveData;
  maps: GivenMap[];
  sources: SourceList[];
}

const INPUT = { kind: "list", file: "input", stored: "nowhere", help: "" } as const;
const OWN_FILES = {
  data: INPUT,
  from: INPUT,
  symbols: INPUT,
  source: INPUT,
  vex: { ...INPUT, file: "output" },
} as const;

/** What opening an image says where a part of it, which may have modules, is out of sight. */
const HIDING = ["unread-partition", "cut-image", "initramfs-not-pruned"];

/**
 * Judges the kernel's CVEs by what an image holds, or with a selection by what its prune would leave. It writes the
 * files that the options name.
 */
export async function reportCves(
  source: string,
  inputs: CveInputs,
  given: PruneOptions,
  warn: Warn,
): Promise<CveReport> {
  refuseSharedInput(source, given);
  const options = await completeOptions(given);
  const { vex } = inputs;
  protectInputs(source, { ...CVES_SETTINGS, ...OWN_FILES }, { ...options, ...inputs });
  const epoch = sourceDateEpoch();
  const { report, statements } = await judgeCves(source, inputs, options, warn);
  if (vex !== undefined && report.planned) {
    throw new UsageError(
      `--vex states what an image holds, and ${report.image} is not pruned by this selection yet`,
      "prune it, and then name the pruned image, with --from or --symbols",
    );
  }
  const time = new Date(epoch === undefined ? report.data.date : epoch * 1000);
  if (vex !== undefined) writeFileSync(vex, vexDocument(statements, time));
  if (options.report !== undefined) writeFileSync(options.report, cvePage(report));
  return report;
}

async function judgeCves(
  source: string,
  inputs: CveInputs,
  options: CompleteOptions,
  onWarning: Warn,
): Promise<Judged> {
  if (inputs.source.length > 0 && inputs.symbols.length === 0)
    throw new UsageError("--source tells what was not built only beside the line tables", "give --symbols too");
  // A wrong path shows now, and not after minutes of reading another.
  for (const path of [inputs.data, ...inputs.from, ...inputs.symbols, ...inputs.source]) statSync(path);
  return withHeldWarnings(onWarning, async (held) => {
    let doubt: string | undefined;
    const warn: Warn = (code, message) => {
      if (HIDING.includes(code)) doubt ??= "a part of the image was not read";
      held.warn(code, message);
    };
    const judged = await withImage(source, { ...partOf(options), warn }, async (image) => {
      chooseKernels(image);
      const maps = await readMaps(inputs, options, held.warn);
      const sources: SourceList[] = [];
      for (const path of inputs.source) sources.push(await readSource(path, held.warn));
      // These come last, so that they take no memory while a debug package is read.
      const data = await readRecords(inputs.data, held.warn);
      warnOfUnreadable(data, inputs.data, held.warn);
      return judgeImage(image, { data, maps, sources }, options, held, doubt);
    });
    if (options.strict) held.forbid();
    return judged;
  });
}

function warnOfUnreadable({ unreadable }: CveData, path: string, warn: Warn): void {
  const named = unreadable.slice(0, 10).map(({ file, cause }) => `${file}: ${cause}`);
  const rest = unreadable.length > named.length ? ["--json names them all"] : [];
  if (unreadable.length > 0)
    warn("cves-bad-record", [
      `${plural(unreadable.length, "record")} of ${path} can't be read, and got no verdict:`,
      ...named,
      ...rest,
    ]);
}

async function readMaps({ from, symbols }: CveInputs, options: CompleteOptions, warn: Warn): Promise<GivenMap[]> {
  const maps: GivenMap[] = [];
  for (const path of symbols)
    maps.push({ ...(await readSymbolFiles(path, warn)), method: "symbols", name: `--symbols ${path}` });
  if (from.length === 0) return maps;
  const part = { tag: options.tag, platform: options.platform };
  const read = () => withSource(from, { ...part, warn }, ({ image, name }) => readStock(image, name, warn));
  const stocks = await rememberFiles("stock", from, read, warn, [JSON.stringify(part)]);
  return [
    ...maps,
    ...stocks.map((map): GivenMap => ({ ...map, method: "strings", name: `--from ${from.join(" with ")}` })),
  ];
}

async function judgeImage(
  image: Image,
  { data, maps, sources }: Read,
  options: CompleteOptions,
  { warn, accept, warnings, warningCodes }: HeldWarnings,
  doubt: string | undefined,
): Promise<Judged> {
  const isAsked = selectsModules(options) || options.initramfs === true || options.mode !== undefined;
  // With no new selection, the stored one only says why modules stay.
  const deciding = decide(image, { ...options, learn: undefined, kernel: undefined }, isAsked ? warn : () => {});
  const decision = await (isAsked ? deciding : deciding.catch(refused));
  accept(decision?.selection.accept ?? options.accept ?? []);
  const system = decision?.system ?? new System(image);
  const known = new Set(maps.flatMap(({ binaries }) => binaries.map(({ id }) => id)));
  const holdings = await step("finding the modules", () => readHoldings(system, (id) => known.has(id), warn));
  const { fromRoot, fromInitramfs } = await step("weighing the initramfs", () => lossesOf(holdings, decision, isAsked));
  const gone = new Set(isAsked ? [...fromRoot, ...(decision?.selection.initramfs ? fromInitramfs : [])] : []);

  const all = kernelsIn(holdings);
  const chosen = chooseKernels(
    image,
    options.kernel,
    all.map(({ version }) => ({ version, folder: "" })),
  );
  const [used, assessed]: [Set<string>, Assessed[]] = [new Set(), []];
  for (const kernel of all.filter(({ version }) => chosen.some((each) => each.version === version))) {
    const knowledge = knowledgeOf(kernel, maps, warn);
    for (const { name } of knowledge.used) used.add(name);
    const blocked = await blockedIn(holdings.trees[0] as Tree, kernel.version, decision, isAsked);
    const reasonFor = (name: string) => reasonIn(decision, kernel.version, name);
    const assessing = {
      system,
      data,
      knowledge,
      sources,
      doubt,
      gone,
      avoidable: fromInitramfs,
      blocked,
      reasonFor,
      warn,
    };
    assessed.push(await step(`judging ${kernel.version}`, async () => assess(kernel, assessing)));
  }
  if (options.kernel === undefined || used.size === 0) refuseUnused(maps, sources, used, assessed);

  const { date, count, unreadable } = data;
  const planned = gone.size > 0;
  const kernels = assessed.map(({ summary }) => summary);
  return {
    report: {
      schema: 1,
      image: image.name,
      data: { date, count, unreadable },
      planned,
      kernels,
      warnings,
      warningCodes,
    },
    statements: assessed.map(({ statements }) => statements),
  };
}

function reasonIn(decision: Decision | undefined, version: string, name: string): string | undefined {
  const { closure } = decision?.kernels.find(({ catalog }) => catalog.version === version) ?? {};
  const [reason] = closure?.needed.get(name) ?? [];
  return reason && describeReason(reason);
}

function refuseUnused(maps: GivenMap[], sources: SourceList[], used: Set<string>, assessed: Assessed[]): void {
  const versions = someOf(assessed.map(({ summary }) => summary.version));
  const refusal = (name: string, own: string | undefined): Refusal =>
    new Refusal(
      "wrong-kernel",
      `${name} is of ${own ?? "another build"}, and the image has ${versions}`,
      "give that of the very version that the image has",
    );
  const map = maps.find(({ name }) => !used.has(name));
  if (map) throw refusal(map.name, map.binaries.find(({ release }) => release)?.release);
  const source = sources.find((each) => !assessed.some((kernel) => kernel.source === each));
  if (source) throw refusal(`--source ${source.name}`, source.version && `Linux ${source.version.join(".")}`);
}
