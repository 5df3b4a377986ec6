import { existsSync } from "node:fs";
import * as z from "zod/mini";
import { describeError, Refusal, systemCode } from "../support/errors.ts";
import { baseName } from "../support/file-names.ts";
import { LIMITS } from "../support/limits.ts";
import { remembered } from "../support/remembered.ts";
import { checked, parseJson } from "../support/schema.ts";
import { decodeText, quoted } from "../support/text.ts";
import { runTool, type Tool } from "../support/tools.ts";
import type { Warn } from "../support/warnings.ts";
import { isFolder, type Member, visitFiles } from "./core/archive.ts";
import { rememberFiles } from "./core/cache.ts";
import { type DataSummary, SEVERITIES, type Severity } from "./core/result.ts";
import { ANY, compareVersions, parseVersion, type Range, type Statement, type Version } from "./core/versions.ts";

interface CveRecord {
  id: string;
  title: string;
  /** The source files that the fix changed. */
  files: string[];
  score: number | null;
  severity: Severity;
  statements: Statement[];
}

export interface CveData extends DataSummary {
  records: CveRecord[];
  ranges: Range[];
  /** The newest release that the records name in each series, in rising order. */
  newest: Version[];
}

const GIT: Tool = { command: "git", package: "git" };

const status = z.enum(["affected", "unaffected", "unknown"]);
const text = z.optional(z.string());
const cvss = z.optional(z.object({ baseScore: z.number().check(z.minimum(0), z.maximum(10)) }));
const metrics = z.optional(z.array(z.object({ cvssV4_0: cvss, cvssV3_1: cvss, cvssV3_0: cvss })));
const versionEntry = z.object({
  version: z.string(),
  status,
  versionType: text,
  lessThan: text,
  lessThanOrEqual: text,
  changes: z.optional(z.array(z.object({ at: z.string(), status }))),
});
const affectedEntry = z.object({
  defaultStatus: z.optional(status),
  programFiles: z.optional(z.array(z.string())),
  versions: z.optional(z.array(versionEntry)),
});
const recordSchema = z.object({
  cveMetadata: z.optional(z.object({ state: text, dateUpdated: text, datePublished: text })),
  containers: z.object({
    cna: z.object({ title: text, metrics, affected: z.array(affectedEntry).check(z.minLength(1, "is empty")) }),
    adp: z.optional(z.array(z.object({ metrics }))),
  }),
});

const RECORD = /\/CVE-\d{4}-\d+\.json$/i;
/** A rejected record still says PUBLISHED, so only its folder tells. The others hold drafts and examples. */
const NOT_PUBLISHED = /\/(rejected|reserved|returned|review|schema|testing)\//;

/** Reads the kernel CNA's published records from a checkout or an archive of its repository, or a part of one. */
export function readRecords(path: string, warn: Warn): Promise<CveData> {
  return rememberFiles("records", [path], () => read(path), warn);
}

async function read(path: string): Promise<CveData> {
  const records = new Map<string, CveRecord>();
  const unreadable: DataSummary["unreadable"] = [];
  let [stated, modified] = ["", 0];
  const [ranges, places]: [Range[], Map<string, number>] = [[], new Map()];
  const placeOf = (entry: VersionEntry): number => {
    const { version, status, lessThan, lessThanOrEqual, changes } = entry;
    const key = `${status} ${version} ${lessThan} ${lessThanOrEqual} ${changes && JSON.stringify(changes)}`;
    return remembered(places, key, () => ranges.push(rangeOf(entry)) - 1);
  };
  const visit = async (member: Member): Promise<void> => {
    if (!RECORD.test(member.path)) return;
    // The folders above `cve` may have any name.
    if (NOT_PUBLISHED.test(member.path.replace(/^.*\/cve\//, "/"))) return;
    modified = Math.max(modified, member.time.getTime());
    const source = { name: member.path.slice(1), code: "bad-input", hint: "" } as const;
    try {
      const json = decodeText(await member.read((content) => content.whole(LIMITS.configurationBytes)));
      const parsed = checked(recordSchema, parseJson(json, source), source);
      const { state, dateUpdated, datePublished } = parsed.cveMetadata ?? {};
      const record = recordOf(baseName(member.path).slice(0, -5).toUpperCase(), parsed, placeOf);
      const date = /^\d{4}-\d\d-\d\d/.exec(dateUpdated ?? datePublished ?? "")?.[0] ?? "";
      if (date > stated && Number.isFinite(Date.parse(date))) stated = date;
      if (state !== "REJECTED") records.set(record.id, joined(record, records.get(record.id)));
    } catch (error) {
      if (!(error instanceof Refusal) && !systemCode(error)) throw error;
      const cause = (error instanceof Refusal ? error.message : describeError(error)).replace(
        /^.*?\.json(:\d+)?: /i,
        "",
      );
      unreadable.push({ file: source.name, cause });
    }
  };
  await visitFiles(`reading the records of ${path}`, path, visit, visit);
  if (records.size === 0) {
    const [first] = unreadable;
    throw new Refusal(
      "bad-input",
      `${path} has no CVE record${first ? ` that can be read (${first.file}: ${first.cause})` : "s"}`,
      "name a checkout or an archive of kernel.org's vulns.git, which has cve/published",
    );
  }
  const sorted = [...records.values()].sort((a, b) => compareVersions(numbersOf(a.id), numbersOf(b.id)));
  const date = (await commitDate(path)) ?? (stated || new Date(modified).toISOString().slice(0, 10));
  return { date, count: records.size, unreadable, records: sorted, ranges, newest: newestNamed(ranges) };
}

const numbersOf = (id: string): number[] => id.split("-").slice(1).map(Number);

/** Two copies of one record may differ, and then the doubt of each holds. */
function joined(record: CveRecord, other: CveRecord | undefined): CveRecord {
  if (!other) return record;
  const files = [record, other].some((each) => each.files.length === 0) ? [] : [...record.files, ...other.files];
  return { ...record, files: [...new Set(files)], statements: [...record.statements, ...other.statements] };
}

function recordOf(
  id: string,
  { containers }: z.infer<typeof recordSchema>,
  placeOf: (entry: VersionEntry) => number,
): CveRecord {
  const { title = "", affected, metrics = [] } = containers.cna;
  const scores = [...metrics, ...(containers.adp ?? []).flatMap((each) => each.metrics ?? [])].flatMap((metric) =>
    Object.values(metric).flatMap((each) => each?.baseScore ?? []),
  );
  const score = scores.length > 0 ? Math.max(...scores) : null;
  const statements = affected.map(({ versions = [], defaultStatus }) => ({
    ranges: versions.filter((entry) => !isCommit(entry)).map(placeOf),
    isAffectedOtherwise: defaultStatus !== "unaffected",
  }));
  // Commits say nothing about a release, so a record that has only those may be open in any.
  const isSilent = statements.every(({ ranges }) => ranges.length === 0);
  return {
    id,
    title,
    files: [...new Set(affected.flatMap(({ programFiles = [] }) => programFiles))],
    score,
    severity: severityOf(score),
    statements: isSilent ? [{ ranges: [], isAffectedOtherwise: true }] : statements,
  };
}

type VersionEntry = z.infer<typeof versionEntry>;

const isCommit = ({ versionType, version }: VersionEntry): boolean =>
  versionType === "git" || /^[0-9a-f]{12,40}$/.test(version);

function rangeOf(entry: VersionEntry): Range {
  const versionIn = (written: string): Version => {
    const version = parseVersion(written);
    if (!version) throw new Refusal("bad-input", `${quoted(written)} is no version`);
    return version;
  };
  const end = entry.lessThan ?? entry.lessThanOrEqual;
  return {
    from: versionIn(entry.version),
    to: end === undefined ? undefined : versionIn(end),
    includesEnd: entry.lessThan === undefined,
    isAffected: entry.status !== "unaffected",
    changes: (entry.changes ?? [])
      .map(({ at, status }) => ({ at: versionIn(at), isAffected: status !== "unaffected" }))
      .sort((a, b) => compareVersions(a.at, b.at)),
  };
}

/** The bands of CVSS 3 and 4. */
function severityOf(score: number | null): Severity {
  return score === null ? "unscored" : (SEVERITIES[[9, 7, 4, 0].findIndex((least) => score >= least)] as Severity);
}

function newestNamed(ranges: readonly Range[]): Version[] {
  const newest = new Map<number, Version>();
  const note = (version: Version = []): void => {
    const [major = 0, minor = 0] = version;
    const series = major * 1000 + minor;
    if (!version.includes(ANY) && compareVersions(version, newest.get(series) ?? []) > 0) newest.set(series, version);
  };
  for (const { from, to } of ranges) for (const version of [from, to]) note(version?.slice(0, 3));
  return [...newest.values()].sort(compareVersions);
}

/** A checkout's files have the time at which they were cloned. */
async function commitDate(path: string): Promise<string | undefined> {
  const top = isFolder(path) && ["", "/..", "/../.."].find((up) => existsSync(`${path}${up}/cve/published`));
  if (typeof top !== "string" || !existsSync(`${path}${top}/.git`)) return undefined;
  const args = [`--git-dir=${path}${top}/.git`, "log", "-1", "--no-show-signature", "--format=%cs"];
  const logged = await runTool(GIT, args).catch(() => undefined);
  return /^\d{4}-\d\d-\d\d/.exec(logged?.stdout.toString() ?? "")?.[0];
}
