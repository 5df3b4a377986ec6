import { Refusal } from "../support/errors.ts";
import { remembered } from "../support/remembered.ts";
import { byText, someOf } from "../support/text.ts";
import type { Warn } from "../support/warnings.ts";
import type { System } from "../system/system.ts";
import {
  type Cve,
  type Holder,
  isCleared,
  type KernelCves,
  type KernelStatements,
  STATUSES,
  VMLINUX,
} from "./core/result.ts";
import { affectedTest, compareVersions, isSameSeries } from "./core/versions.ts";
import type { Copy } from "./holdings.ts";
import { judgeBy } from "./judge.ts";
import type { FoundKernel } from "./kernels.ts";
import type { Knowledge } from "./knowledge.ts";
import type { SourceList } from "./map/source.ts";
import { packagesOf, purlsOf } from "./purls.ts";
import type { CveData } from "./records.ts";
import { buildDateOf, type Sources, type Upstream, upstreamOf } from "./release.ts";
import { sourceFor, unbuiltJudge } from "./unbuilt.ts";

export interface Assessing {
  system: System;
  data: CveData;
  knowledge: Knowledge;
  sources: readonly SourceList[];
  /** Why any module may be in the image although none was seen, beside the kernel's own causes. */
  doubt?: string;
  /** What a planned prune takes, and what `--initramfs` would take as well. */
  gone: ReadonlySet<Copy>;
  avoidable: ReadonlySet<Copy>;
  blocked: ReadonlySet<string>;
  /** Why the selection keeps a module in the root. */
  reasonFor(name: string): string | undefined;
  warn: Warn;
}

export interface Assessed {
  summary: KernelCves;
  statements: KernelStatements;
  source?: SourceList;
}

/** Judges every record for one kernel. */
export function assess(kernel: FoundKernel, assessing: Assessing): Assessed {
  const { system, data, knowledge, gone, avoidable, warn } = assessing;
  const packages = packagesOf(system, kernel.version);
  // The stock and the symbols were found to be of this very build.
  const banner = [...kernel.images, ...knowledge.binaries].find((each) => each.banner)?.banner;
  const upstream = upstreamFor(kernel, { banner, packageVersion: packages[0]?.version }, warn);
  warnOfAge(kernel.version, upstream, buildDateOf(banner), data, warn);
  const source = sourceFor(assessing.sources, upstream);
  const doubt = doubtOf(kernel, knowledge, warn) ?? assessing.doubt;
  const facts = {
    knowledge,
    doubt,
    sourceFiles: source?.files,
    unbuilt: unbuiltJudge(knowledge, source, upstream, warn),
  };
  const copies = kernel.copies.filter((copy) => !gone.has(copy));
  const judge = judgeBy({ ...facts, copies });

  // An initramfs has a modprobe.d of its own.
  const early = new Set(copies.flatMap(({ tree, name }) => (tree.path === undefined ? [] : name)));
  const isBlocked = (name: string): boolean => assessing.blocked.has(name) && !early.has(name);
  const tests = versionsOf(upstream).map((version) => affectedTest(data.ranges, version));
  const [open, statements]: [Cve[], Cve[]] = [[], []];
  for (const { id, title, score, severity, files, statements: affected } of data.records) {
    const { status, modules, evidence } = judge(files);
    const blocked = status === "present" && modules.every(isBlocked);
    const cve = { id, status, title, score, severity, files, modules, blocked, evidence };
    const isOpen = tests.some((isAffected) => isAffected(affected));
    if (isOpen) open.push(cve);
    // A VEX file must have a statement, so it gets the last record if there is no other.
    if (isOpen || isCleared(cve) || (statements.length === 0 && id === data.records.at(-1)?.id)) statements.push(cve);
  }

  const judgeLeaner = judgeBy({ ...facts, copies: copies.filter((copy) => !avoidable.has(copy)) });
  const count = (status: string): number => open.filter((cve) => cve.status === status).length;
  const summary: KernelCves = {
    version: kernel.version,
    upstream: upstream.version.join("."),
    method: knowledge.method,
    counts: Object.fromEntries(STATUSES.map((status) => [status, count(status)])) as KernelCves["counts"],
    cves: open,
    holders: holdersOf(open, copies, assessing.reasonFor, isBlocked),
    clearedByInitramfs: open.flatMap((cve) => (!isCleared(cve) && isCleared(judgeLeaner(cve.files)) ? cve.id : [])),
  };
  return { summary, statements: { purls: purlsOf(system, kernel.version, packages), cves: statements }, source };
}

const versionsOf = ({ version, isCandidate }: Upstream) =>
  isCandidate ? [version, [...version.slice(0, 2), -1]] : [version];

function upstreamFor(
  { version, images, config }: FoundKernel,
  said: Pick<Sources, "banner" | "packageVersion">,
  warn: Warn,
): Upstream {
  const upstream = upstreamOf({
    release: images[0]?.release ?? version,
    config,
    ...said,
  });
  if (!upstream) {
    throw new Refusal(
      "wrong-kernel",
      `nothing says which version of Linux the kernel ${version} is`,
      `put its file or its configuration into /boot, or leave it out with --kernel`,
    );
  }
  if (!upstream.isSure) {
    warn(
      "cves-version",
      `only its name says which version kernel ${version} is, so it is judged as ${upstream.version.join(".")}, and ` +
        `the list of open CVEs may be far off; give the kernel's package to --from`,
    );
  }
  return upstream;
}

function warnOfAge(version: string, upstream: Upstream, built: string | undefined, data: CveData, warn: Warn): void {
  const newest = data.newest.find((each) => isSameSeries(each, upstream.version)) ?? data.newest.at(-1);
  const cause =
    newest && compareVersions(upstream.version, newest) > 0
      ? `it is Linux ${upstream.version.join(".")}, and they go up to ${newest.join(".")}`
      : built && built > data.date && `it was built on ${built}`;
  if (!cause) return;
  warn(
    "cves-stale-data",
    `kernel ${version} is newer than the records of ${data.date}: ${cause}; CVEs are missing, so fetch them again`,
  );
}

function doubtOf({ unread, version }: FoundKernel, { otherBuilds }: Knowledge, warn: Warn): string | undefined {
  const causes = [
    ...unread.map(({ path, cause }) => `${path} ${cause}`),
    ...otherBuilds.map((path) => `${path} is another build of ${version}`),
  ];
  for (const cause of causes)
    warn("cves-unread", `${cause}; it may hold any module, so no CVE is cleared until it is mended or gone`);
  return causes[0];
}

/** The kernel itself has many of the headers, and a CVE that is in it stays whatever becomes of a module. */
function holdersOf(
  open: readonly Cve[],
  copies: readonly Copy[],
  reasonFor: Assessing["reasonFor"],
  isBlocked: (name: string) => boolean,
): Holder[] {
  const counts = new Map<string, number>();
  for (const { modules } of open.filter(({ status }) => status === "present"))
    for (const name of modules.includes(VMLINUX) ? [VMLINUX] : modules) counts.set(name, (counts.get(name) ?? 0) + 1);
  const byName = new Map<string, Copy[]>();
  for (const copy of copies) remembered(byName, copy.binary?.name ?? copy.name, () => []).push(copy);
  const whyOf = (name: string): string => {
    const own = byName.get(name) ?? [];
    if (name === VMLINUX) return "the kernel itself";
    if (!own.some(({ tree, version }) => tree.path === undefined && version))
      return `only in ${someOf([...new Set(own.map(({ tree, file }) => tree.path ?? file))], 2)}`;
    return reasonFor(name) ?? "no prune has removed it";
  };
  return Array.from(counts, ([name, cves]) => ({ name, cves, blocked: isBlocked(name), why: whyOf(name) })).sort(
    (a, b) => b.cves - a.cves || byText(a.name, b.name),
  );
}
