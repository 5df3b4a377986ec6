import type { Image } from "../../image/image.ts";
import { parentOf } from "../../support/file-names.ts";
import { type Command, definitionsIn, parseEnvironment, parseScript } from "../../syntax/boot-loaders/environment.ts";
import { scriptActions } from "../../syntax/boot-loaders/script.ts";
import { BootVariables, type Definition, knownEnd } from "../../syntax/boot-loaders/variables.ts";
import { existing } from "../files/find.ts";
import { MOST_INCLUDES } from "./setup.ts";

export interface UBootFile {
  path: string;
  text: string;
  commands: Command[];
  definitions: Definition[];
}

const LARGEST_SCRIPT = 256 * 1024;

/**
 * These scripts and environments, and the files that they load in order to run or import them, with the variables that
 * they all share. `unread` is the first file that was one too many.
 */
export function uBootFiles(
  image: Image,
  paths: readonly string[],
): { files: UBootFile[]; variables: BootVariables; unread?: string } {
  const files: UBootFile[] = [];
  for (let fresh = paths; ; ) {
    for (const path of fresh) {
      const text = image.readText(path) ?? "";
      files.push({ path, text, commands: parseScript(text), definitions: definitionsIn(text) });
    }
    const variables = new BootVariables(files.flatMap(({ definitions }) => definitions));
    const read = new Set(files.map(({ path }) => path));
    fresh = [...new Set(files.flatMap((file) => filesRunBy(image, file, variables)))].filter((path) => !read.has(path));
    if (fresh.length === 0 || files.length + fresh.length > paths.length + MOST_INCLUDES)
      return { files, variables, unread: fresh[0] };
  }
}

function filesRunBy(image: Image, { path, text, commands }: UBootFile, variables: BootVariables): string[] {
  const names = new Set([...searchedScripts(text), ...scriptActions(commands, variables).loaded.map(knownEnd)]);
  const paths = [...names].flatMap((name) => [`${parentOf(path)}/${name}`, `/${name}`]);
  // Armbian's fixup scripts enable only what a `param_` variable asks for, which `isCompletedLater` covers.
  return existing(image, paths).filter((each) => !each.endsWith("-fixup.scr") && isScript(image, each));
}

/** Those that an environment tells U-Boot to look for. */
function searchedScripts(text: string): string[] {
  if (!/\bboot_(prefixes|scripts)=/.test(text)) return [];
  const own = parseEnvironment(text);
  return new BootVariables([
    ["prefix", own.get("boot_prefixes")?.value ?? "/ /boot/", true],
    ["script", own.get("boot_scripts")?.value ?? "boot.scr.uimg boot.scr", true],
  ]).expand("$prefix$script");
}

/** A compiled script is text behind a header, which is short unless it is a FIT image's. */
function isScript(image: Image, path: string): boolean {
  if (/\.scr(\.uimg)?$/i.test(path)) return true;
  return (image.stat(path)?.size ?? 0) <= LARGEST_SCRIPT && !image.head(path, 512)?.includes("\0", 80);
}
