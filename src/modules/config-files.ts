import type { Image } from "../image/image.ts";
import { byText } from "../support/text.ts";
import type { ConfigFile } from "../syntax/lines.ts";

const CONFIG_ROOTS = ["/run", "/usr/local/lib", "/usr/lib", "/lib"];

/** Whether it is an ostree commit, which gets its /etc from /usr/etc when it is deployed. */
export function awaitsEtc(image: Image): boolean {
  return image.stat("/usr/etc")?.type === "folder" && image.list("/etc").length === 0;
}

/**
 * The files of a `.d` folder such as `modprobe.d`, sorted by name, as kmod and systemd read them: one in /etc masks
 * one of the same name in /lib, even when it is empty or a link to /dev/null.
 */
export function configFiles(image: Image, folder: string, ending: string | string[] = ".conf"): ConfigFile[] {
  const paths = new Map<string, string>();
  for (const root of [awaitsEtc(image) ? "/usr/etc" : "/etc", ...CONFIG_ROOTS]) {
    for (const name of image.list(`${root}/${folder}`)) {
      if ([ending].flat().some((each) => name.endsWith(each)) && !name.startsWith(".") && !paths.has(name))
        paths.set(name, `${root}/${folder}/${name}`);
    }
  }
  return [...paths].sort(([a], [b]) => byText(a, b)).map(([, path]) => ({ path, text: image.readText(path) ?? "" }));
}

/** The watch asks for no module itself, so neither of its files is evidence of what an image needs. */
export const WATCH_COMMAND = "/usr/sbin/kmodtrim-watch";
/** On a running device, this names every removed or blocked module. */
export const WATCH_CONFIG = "/run/modprobe.d/00-kmodtrim-watch.conf";
/** It is there only while the watch runs. */
export const WATCH_STATE = "/run/kmodtrim-watch";
