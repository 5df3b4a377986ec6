import { Workspace } from "../../image/bytes/workspace.ts";
import { bytesOf } from "../../image/enter.ts";
import { readUnified, type Unified } from "../../image/formats/uki/unified.ts";
import type { Image } from "../../image/image.ts";
import { MODULE_ROOTS } from "../../support/module-roots.ts";
import type { Place } from "../../syntax/lines.ts";
import { emptySetup, type Setup, type UnifiedImage } from "./setup.ts";

/** What messages call the command line of a unified kernel image that is itself the image. */
export const OWN_SECTION = ".cmdline";

/** Where a boot loader takes every program for a unified kernel image. */
const ONLY_UNIFIED = /\/EFI\/Linux\/[^/]+$/i;

/** The unified kernel images in the boot folders and among the modules, with their command lines and those of add-ons. */
export function readUnifiedImages(image: Image, tops: readonly string[]): Setup {
  const setup = emptySetup();
  const addLines = (texts: readonly string[], place: Place, isAddOn = false): void => {
    for (const [profile, text] of texts.entries())
      if (text || !isAddOn) setup.parameters.push({ text, place, ...(isAddOn ? { isAddOn } : { profile }) });
  };
  addLines(image.bundled?.commandLines ?? [], { from: OWN_SECTION });
  for (const from of programsIn(image, tops)) {
    const unified = readProgram(image, from);
    if (!unified) {
      if (ONLY_UNIFIED.test(from)) setup.unified.push(unreadable(from));
      continue;
    }
    const lines = unified.profiles.map(({ commandLine }) => commandLine);
    addLines(lines, { from }, !unified.kernel);
    if (unified.kernel) setup.unified.push({ ...unified, path: from });
    if (unified.isCutShort)
      setup.faults.push({ place: { from }, cause: "its command line is longer than can be read" });
  }
  for (const { path, damage } of setup.unified)
    if (damage) setup.faults.push({ place: { from: path }, cause: `it is damaged or truncated: ${damage}` });
  return setup;
}

const unreadable = (path: string): UnifiedImage => ({ path, profiles: [], damage: "it is no EFI program" });

/** The real paths of the EFI programs that may be unified images. */
function programsIn(image: Image, tops: readonly string[]): string[] {
  const below = (folder: string): string[] => image.list(folder).map((name) => `${folder}/${name}`);
  const versions = [...new Set(MODULE_ROOTS.flatMap((root) => image.list(root)))];
  const paths = [
    ...tops.flatMap(below).flatMap((path) => {
      if (/\/(efi|loader)$/i.test(path)) return [...image.walk(path).keys()];
      // The Boot Loader Specification has a folder for each system, and one in that for each kernel.
      return [
        path,
        ...image.list(path).flatMap((name) => (versions.includes(name) ? below(`${path}/${name}`) : `${path}/${name}`)),
      ];
    }),
    ...MODULE_ROOTS.flatMap(below).flatMap(below),
  ];
  const files = paths.filter((path) => /\/[^./][^/]*\.efi$/i.test(path) && image.stat(path)?.type === "file");
  return [...new Set(files.map((path) => image.realPath(path)))];
}

function readProgram(image: Image, path: string): Unified | undefined {
  const workspace = new Workspace();
  try {
    return readUnified(bytesOf(image, path, image.describe(path), workspace));
  } finally {
    workspace.close();
  }
}
