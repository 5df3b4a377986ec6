import type { Image } from "../../image/image.ts";
import { fnmatch } from "../../support/fnmatch.ts";
import { meaningfulLines, shellWord } from "../../support/text.ts";
import { type Place, placeText } from "../../syntax/lines.ts";
import type { KernelSource, PackageDatabase } from "../core/database.ts";
import { listedDatabase } from "../core/listed.ts";
import { type PacmanPackage, readPackage, writePackage } from "./package.ts";

const CONFIGURATION = "/etc/pacman.conf";

export function pacman(image: Image): PackageDatabase | undefined {
  const lines = meaningfulLines(image.readText(CONFIGURATION) ?? "");
  const setting = (name: string): { value: string; place: Place }[] =>
    lines.flatMap(({ number: line, text }) => {
      const [, key, value = ""] = /^(\w+)\s*=\s*(.*)/.exec(text) ?? [];
      return key === name ? { value, place: { from: CONFIGURATION, line } } : [];
    });
  const folder = [...setting("DBPath").map(({ value }) => value), "/var/lib/pacman", "/usr/lib/sysimage/pacman"].find(
    (each) => each.startsWith("/") && image.stat(`${each}/local`)?.type === "folder",
  );
  if (folder === undefined) return undefined;

  const rules = setting("NoExtract").flatMap(({ value, place }) => value.split(/\s+/).map((glob) => ({ glob, place })));
  /** The last pattern that matches decides, and one with `!` takes the file after all. */
  const ruleAgainst = (listed: string): Place | undefined => {
    const rule = rules.findLast(({ glob }) => fnmatch(glob.replace(/^!/, ""), listed.slice(1)));
    return rule?.glob.startsWith("!") ? undefined : rule?.place;
  };
  const isLeftOut = (listed: string): boolean =>
    !!(ruleAgainst(listed) ?? ruleAgainst(`${listed}/`)) && !image.lstat(listed);
  const local = image.realPath(`${folder}/local`);
  const cache = setting("CacheDir")[0]?.value.split(/\s+/)[0] ?? "/var/cache/pacman/pkg";

  return {
    ...listedDatabase<PacmanPackage>(image, {
      manager: "pacman",
      verifier: "pacman -Qkk",
      folder: image.realPath(folder),
      read: () =>
        image
          .list(local)
          .filter((name) => image.stat(`${local}/${name}`)?.type === "folder")
          .map((name) => readPackage(image, `${local}/${name}`, isLeftOut)),
      write(edits) {
        for (const edit of edits) writePackage(image, edit);
      },
      whileLocked: async (use) => (await import("./lock.ts")).withPacmanLock(image, folder, use),
      sourceOf: (owner) => download(image, cache, owner),
    }),

    exclusionOf({ version }, path) {
      const place = ruleAgainst(`/usr/lib/modules/${version}/${path}`);
      return place && `pacman's NoExtract at ${placeText(place)}`;
    },
  };
}

/** The package in pacman's cache, or else how to fetch it. */
function download(image: Image, cache: string, { name, version, architecture }: PacmanPackage): KernelSource {
  const stem = `${name}-${version}-${architecture}.pkg.tar`;
  const cached = image.list(cache).find((file) => file.startsWith(stem) && !/\.(sig|part)$/.test(file));
  if (cached && image.format.isInPlace) return { file: image.describe(image.locate(`${cache}/${cached}`)) };
  const command = `pacman -Swdd --cachedir . ${shellWord(name)}`;
  return {
    preparation: `fetch the package with \`${command}\` (from the distribution's archive, if the mirrors are past ${version})`,
    file: `${stem}.zst`,
  };
}
