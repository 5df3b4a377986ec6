import { compareVersions, isSameSeries, parseVersion, type Version } from "./core/versions.ts";

export interface Upstream {
  version: Version;
  /** A release candidate has some of the coming release's faults, and lacks some of its fixes. */
  isCandidate: boolean;
  /** False where only the kernel's name tells, which for Debian 12 and Ubuntu always ends in 0. */
  isSure: boolean;
}

export interface Sources {
  release: string;
  banner?: string;
  /** The start of the kernel's configuration. */
  config?: string;
  packageVersion?: string;
}

/** Which release of kernel.org a kernel is. Undefined if nothing about it has a version in it. */
export function upstreamOf({ release, banner = "", config = "", packageVersion = "" }: Sources): Upstream | undefined {
  const stated = [
    /\b(?:Debian|Raspbian|Kali|Devuan) (?:\d+:)?(\d+\.\d+\.\d+)[^()]*\(\d{4}-/.exec(banner),
    /\(Ubuntu \S+ (\d+\.\d+\.\d+)\)\s*$/.exec(banner),
    /^# Linux\/\S+ (\d+\.\d+\.\d+)/m.exec(config),
    /^(?:\d+:)?(\d+\.\d+\.\d+)/.exec(packageVersion),
  ].map((match) => (match ? parseVersion(match[1] as string) : undefined));
  const named = parseVersion(/^\d+\.\d+(\.\d+)?/.exec(release)?.[0] ?? "");
  const fitting = stated.filter((each) => each && (!named || isSameSeries(each, named)));
  const version = [...fitting, named].find((each) => each?.[2]) ?? fitting[0] ?? named;
  if (!version) return undefined;
  const isMasked = compareVersions(version, version.slice(0, 2)) === 0 && /^\d+\.\d+\.0-\d/.test(release);
  return {
    version,
    isCandidate: !version[2] && /-rc\d/.test(release),
    isSure: !isMasked || stated.slice(0, 3).some(Boolean),
  };
}

/** When the kernel was built, as YYYY-MM-DD, where its banner says. */
export function buildDateOf(banner = ""): string | undefined {
  const iso = /\((\d{4}-\d\d-\d\d)\)/.exec(banner)?.[1];
  const [, day, year] = / (?:Mon|Tue|Wed|Thu|Fri|Sat|Sun) (\w{3} +\d+) [\d:]+ \S* ?(\d{4})/.exec(banner) ?? [];
  const time = Date.parse(`${day} ${year} UTC`);
  return iso ?? (year && Number.isFinite(time) ? new Date(time).toISOString().slice(0, 10) : undefined);
}
