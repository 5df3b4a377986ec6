import type { Image } from "../../image/image.ts";
import { endsInModuleName, moduleName } from "../../modules/names.ts";
import { openPackageDatabase } from "../../packages/index.ts";
import { Refusal } from "../../support/errors.ts";
import { meaningfulLines, quoted, sortedSet } from "../../support/text.ts";
import { isPackageName } from "./references.ts";

const CLAIMS = "/var/lib/kmodtrim/claims";

/** The modules that each package claims. */
export function readClaims(image: Image): Map<string, string[]> {
  // The rest are files being written, and editors' backups.
  const owners = image.list(CLAIMS).filter((name) => isPackageName(name) && !/\.dpkg-\w+$/.test(name));
  const current = owners.filter((owner) => !hasLapsed(image, owner));
  return new Map(current.map((owner) => [owner, readClaim(image, `${CLAIMS}/${owner}`)]));
}

/** prerm marks a claim when an upgrade starts. If the mark outlives the upgrade, the new version claims nothing. */
function hasLapsed(image: Image, owner: string): boolean {
  if (!/^# upgrading$/m.test(image.readText(`${CLAIMS}/${owner}`) ?? "")) return false;
  return openPackageDatabase(image).isMidway(owner) === false;
}

function readClaim(image: Image, path: string): string[] {
  const names = meaningfulLines(image.readText(path) ?? "").flatMap(({ number, text }) => {
    const words = text
      .replace(/\s#.*/, "")
      .trim()
      .split(/[\s,]+/)
      .filter(Boolean);
    if (words.every(endsInModuleName)) return words.map(moduleName);
    throw new Refusal(
      "damaged-record",
      `${image.describe(path)}:${number}: ${quoted(text)} is no module name`,
      "mend or remove the line",
    );
  });
  return sortedSet(names);
}

export function writeClaim(image: Image, owner: string, names: readonly string[]): void {
  if (names.length === 0) image.remove(`${CLAIMS}/${owner}`);
  else image.write(`${CLAIMS}/${owner}`, `${names.join("\n")}\n`);
}
