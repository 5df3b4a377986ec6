import type { Image } from "../../image/image.ts";
import { type Build, buildOf } from "../../modules/compatibility.ts";
import { readElves } from "../../modules/contents.ts";
import type { ModuleFile } from "../../modules/kernels.ts";
import { type Modinfo, readModinfo } from "../../modules/modinfo.ts";
import { type Requests, readRequests } from "../../modules/requests.ts";
import { readSymbols, type Symbols } from "../../modules/symbols.ts";
import { byText } from "../../support/text.ts";
import { type Finding, failure } from "./finding.ts";

/** A module file, and what it says of itself. */
export interface ReadModule extends ModuleFile, Symbols {
  info: Modinfo;
  build: Build;
  requests: Requests | undefined;
}

/** Reads each module once, for all the checks. One that can't be read is a finding, and doesn't hide the others. */
export async function readAllModules(
  image: Image,
  files: readonly ModuleFile[],
): Promise<{ modules: ReadModule[]; unreadable: Finding[] }> {
  const modules: ReadModule[] = [];
  const unreadable: Finding[] = [];
  await readElves(
    image,
    files,
    (module, elf) => {
      const info = readModinfo(elf);
      modules.push({
        ...module,
        ...readSymbols(elf),
        info,
        build: buildOf(elf, info),
        requests: readRequests(elf, module.name),
      });
    },
    ({ name }, { message, hint = "reinstall it" }) =>
      unreadable.push(failure("unreadable", name, `${message}, so it will not load`, hint)),
  );
  return { modules: modules.sort((a, b) => byText(a.path, b.path)), unreadable };
}
