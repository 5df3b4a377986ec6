/** The numbers of an upstream version. */
export type Version = readonly number[];

/** The `*` in the upper end of a range. JSON has no infinity. */
export const ANY = 1e9;

/** A release candidate gets a negative fourth number, which puts it before its release. */
export function parseVersion(text: string): Version | undefined {
  const [, major, minor, patch = 0, candidate] = /^(\d+)\.(\d+)(?:\.(\d+))?-rc(\d+)$/.exec(text) ?? [];
  if (candidate) return [major, minor, patch, Number(candidate) - ANY].map(Number);
  if (!/^(\d+\.)*(\d+|\*)$/.test(text)) return undefined;
  return text.split(".").map((part) => (part === "*" ? ANY : Number(part)));
}

/** 6.1 is 6.1.0. */
export function compareVersions(a: Version, b: Version): number {
  for (let index = 0; index < Math.max(a.length, b.length); index++) {
    const [left = 0, right = 0] = [a[index], b[index]];
    if (left !== right) return left < right ? -1 : 1;
  }
  return 0;
}

export const isSameSeries = (a: Version, b: Version): boolean => a[0] === b[0] && a[1] === b[1];

/** One version, or those from `from` up to `to`. */
export interface Range {
  from: Version;
  to?: Version;
  includesEnd: boolean;
  isAffected: boolean;
  /** Where the status changes within the range, in rising order. */
  changes: { at: Version; isAffected: boolean }[];
}

/** One entry of a record's `affected`, less its ranges of commits. */
export interface Statement {
  /** Places in the data's one list of ranges, as the records repeat a few thousand. */
  ranges: number[];
  isAffectedOtherwise: boolean;
}

/** CVE 5's algorithm: the first range that has the version decides, or else the default. Any statement suffices. */
export function affectedTest(
  ranges: readonly Range[],
  version: Version,
): (statements: readonly Statement[]) => boolean {
  const verdicts = ranges.map((range) => {
    const { from, to, includesEnd, changes } = range;
    const start = compareVersions(version, from);
    const isIn = to ? start >= 0 && compareVersions(version, to) < Number(includesEnd) : start === 0;
    return isIn ? (changes.findLast(({ at }) => compareVersions(at, version) <= 0) ?? range).isAffected : undefined;
  });
  return (statements) =>
    statements.some(
      (each) => verdicts[each.ranges.find((at) => verdicts[at] !== undefined) ?? -1] ?? each.isAffectedOtherwise,
    );
}
