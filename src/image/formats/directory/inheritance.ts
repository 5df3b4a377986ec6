import { writeFileSync } from "node:fs";
import { unsharedPath, withScratch } from "../../../support/scratch.ts";
import { someOf, sortedSet } from "../../../support/text.ts";
import type { Warn } from "../../../support/warnings.ts";
import { SIGNATURE_XATTRS, warnUnsigned } from "../common/signed.ts";
import type { Inherit } from "./commit.ts";
import { copyXattrs, xattrNames } from "./xattrs.ts";

/** The xattrs that it takes a right to set. Whether the others can be set depends only on the filesystem. */
const PRIVILEGED = /^(security|trusted)\./;

/** For each of the `replaced` files below `prefix` that has xattrs, what passes them on. It warns of those that go. */
export async function inheritorsOf(
  prefix: string,
  replaced: readonly string[],
  warn: Warn,
  isDryRun: boolean,
): Promise<Map<string, Inherit>> {
  const name = prefix || "/";
  const xattrs = await xattrNames(replaced.map((path) => prefix + path));
  if (!xattrs) {
    warn(
      "xattrs-lost",
      `${name}: the rewritten ${someOf(replaced, 3)} would lose any xattrs, since this host has neither GNU tar nor ` +
        "getfattr; install one, or if the image uses no xattrs, give --accept xattrs-lost",
    );
  }
  const namesOf = (path: string): string[] => xattrs?.get(prefix + path) ?? [];
  const signed = replaced.filter((path) => namesOf(path).some((xattr) => SIGNATURE_XATTRS.includes(xattr)));
  warnUnsigned(warn, name, signed);

  const labelled = replaced.filter((path) => namesOf(path).length > 0);
  const lost = new Map<string, string[]>();
  const inherit = async (path: string, staged: string): Promise<void> => {
    const unset = await copyXattrs(prefix + path, staged, namesOf(path));
    lost.set(path, isDryRun ? unset.filter((xattr) => PRIVILEGED.test(xattr)) : unset);
    // Under --strict a warning stops the commit, so it comes while nothing is in place yet.
    const losers = lost.size < labelled.length ? [] : labelled.filter((each) => lost.get(each)?.length);
    if (losers.length === 0) return;
    warn(
      "xattrs-lost",
      `${name}: ${someOf(sortedSet([...lost.values()].flat()))} could not be set on the rewritten ` +
        `${someOf(losers, 3)}; set that again as root, for a label with setfiles`,
    );
  };
  return new Map(labelled.map((path) => [path, inherit.bind(null, path)]));
}

/** Passes the xattrs on to scratch files, to see what fails. */
export async function rehearseInheriting(inheritors: ReadonlyMap<string, Inherit>): Promise<void> {
  if (inheritors.size === 0) return;
  await withScratch(async (folder) => {
    for (const inherit of inheritors.values()) {
      const file = unsharedPath(folder);
      writeFileSync(file, "");
      await inherit(file);
    }
  }, "large");
}
