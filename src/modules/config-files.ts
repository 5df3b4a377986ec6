import type { Image } from "../image/image.ts";
import { byText, type Line } from "../support/text.ts";

export interface ConfigFile {
  path: string;
  text: string;
}

const CONFIG_ROOTS = ["/etc", "/run", "/usr/local/lib", "/usr/lib", "/lib"];

/**
 * The files of a `.d` folder such as `modprobe.d`, sorted by name, as kmod and systemd read them: one in /etc masks
 * one of the same name in /lib, even when it is empty or a link to /dev/null.
 */
export function configFiles(image: Image, folder: string, ending: string | string[] = ".conf"): ConfigFile[] {
  const paths = new Map<string, string>();
  for (const root of CONFIG_ROOTS) {
    for (const name of image.list(`${root}/${folder}`)) {
      if ([ending].flat().some((each) => name.endsWith(each)) && !name.startsWith(".") && !paths.has(name))
        paths.set(name, `${root}/${folder}/${name}`);
    }
  }
  image.prefetch([...paths.values()]);
  return [...paths].sort(([a], [b]) => byText(a, b)).map(([, path]) => ({ path, text: image.readText(path) ?? "" }));
}

/** The lines that say something, with those that end in a backslash joined to the next. */
export function continuedLines(text: string): Line[] {
  const lines: Line[] = [];
  let isContinued = false;
  text.split("\n").forEach((raw, index) => {
    const part = raw.endsWith("\\") ? raw.slice(0, -1) : raw;
    if (isContinued) (lines.at(-1) as Line).text += part;
    else lines.push({ number: index + 1, text: part });
    isContinued = part !== raw;
  });
  return lines
    .map(({ number, text: line }) => ({ number, text: line.trim() }))
    .filter((line) => line.text !== "" && !line.text.startsWith("#"));
}
