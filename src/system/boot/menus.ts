import type { Image } from "../../image/image.ts";
import { parentOf } from "../../support/file-names.ts";
import { parseMenu } from "../../syntax/boot-loaders/menu.ts";
import { existing } from "../files/find.ts";
import { emptySetup, MOST_INCLUDES, type Named, type Setup } from "./setup.ts";

/**
 * A setup for each entry of an extlinux.conf, a loader entry or a grub.cfg. A path starts at the menu's folder or at
 * the top of its partition, and any folder above the menu may be that.
 */
export function readMenu(image: Image, file: string): Setup[] {
  const folders = [parentOf(file)];
  while (folders.at(-1) !== "/") folders.push(parentOf(folders.at(-1) as string));
  const find = (name: string): string[] =>
    existing(
      image,
      folders.map((folder) => `${folder}/${name}`),
    );
  // GRUB's menu lists other systems' files too, and an EFI partition's only leads to the real one.
  const isGrub = /grub|\/EFI\//.test(file);
  const setups = [emptySetup()];
  const read = new Set<string>();
  const readFile = (from: string): void => {
    read.add(from);
    setups[0]?.commandLines.push(from);
    for (const { keyword, names, line } of parseMenu(image.readText(from) ?? "")) {
      if (keyword === "entry") {
        setups.push(emptySetup());
        continue;
      }
      const setup = setups.at(-1) as Setup;
      const files = names.map((name): Named => ({ name, place: { from, line }, paths: find(name) }));
      const sure = files.filter(({ name, paths }) => paths.length > 0 || !(isGrub || name.includes("$")));
      if (keyword === "tree") setup.boards.push(...sure);
      else if (keyword === "initramfs") setup.initramfs.push(...sure);
      else if (keyword === "overlays") setup.steps.push(...files);
      else if (keyword === "source") for (const file of files) source(file, setup);
      else for (const included of files) include(included, setup);
    }
  };
  const include = ({ name, place, paths: [path] }: Named, { faults }: Setup): void => {
    if (path === undefined) faults.push({ place, cause: `it includes ${name}, which is not in the image` });
    else if (read.size > MOST_INCLUDES) faults.push({ place, cause: `it includes over ${MOST_INCLUDES} files` });
    else if (!read.has(path)) readFile(path);
  };
  // GRUB starts such a path with a variable for its own folder.
  const source = (named: Named, setup: Setup): void => {
    const paths = find(named.name.replace(/^\$(\{\w+\}|\w+)/, ""));
    if (paths.length > 0) include({ ...named, paths }, setup);
  };
  readFile(file);
  return setups;
}
