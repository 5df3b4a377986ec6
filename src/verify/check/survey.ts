import type { Image } from "../../image/image.ts";
import { type Build, buildOf } from "../../modules/compatibility.ts";
import { readModules } from "../../modules/contents.ts";
import { Elf } from "../../modules/elf.ts";
import type { ModuleFile } from "../../modules/kernels.ts";
import { type Modinfo, readModinfo } from "../../modules/modinfo.ts";
import { readSymbols, type Symbols } from "../../modules/symbols.ts";
import { byText } from "../../support/text.ts";
import type { Finding } from "./finding.ts";

/** A module file, and what it says of itself. */
export interface Surveyed extends ModuleFile, Symbols {
  info: Modinfo;
  build: Build;
}

/** Reads each module once, for all the checks. One that can't be read is a finding, and doesn't hide the others. */
export async function survey(
  image: Image,
  files: readonly ModuleFile[],
): Promise<{ modules: Surveyed[]; unreadable: Finding[] }> {
  const byFile = new Map(files.map((module) => [module.file, module]));
  const modules: Surveyed[] = [];
  const unreadable: Finding[] = [];
  await readModules(
    image,
    [...byFile.keys()],
    (file, bytes) => {
      const elf = new Elf(bytes, image.describe(file));
      const info = readModinfo(elf);
      modules.push({ ...(byFile.get(file) as ModuleFile), ...readSymbols(elf), info, build: buildOf(elf, info) });
    },
    (file, { message }) => {
      const cut = message.lastIndexOf("; ");
      unreadable.push({
        kind: "unreadable",
        severity: "error",
        subject: (byFile.get(file) as ModuleFile).name,
        message: `${message.slice(0, cut)}, so it will not load`,
        fix: message.slice(cut + 2),
      });
    },
  );
  return { modules: modules.sort((a, b) => byText(a.path, b.path)), unreadable };
}
