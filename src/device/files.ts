import type { Image } from "../image/image.ts";
import { TOOLS_FOLDER } from "../selection/kept-list.ts";
import { readAsset } from "../support/assets.ts";
import type { Warn } from "../support/warnings.ts";

/** Something that works on the device by itself, with no Node.js. */
export interface DeviceFeature {
  /** Writes its files for the image as it now is. It runs again after each change, and must then give the same bytes. */
  install(image: Image, warn: Warn): void | Promise<void>;
  /** Takes away all that `install` and the device made. It also runs where the feature is off. */
  remove(image: Image): void;
  /** A few words on what it covers, for `hook status`. */
  describe(image: Image): string;
}

export { TOOLS_FOLDER };

export const RESTORE_COMMAND = "/usr/sbin/kmodtrim-restore";

/** By the path on the device, the file of templates/device/. */
export type Scripts = Record<string, string>;

/** Files of templates/device/ that keep their names in our folder. */
export function inToolsFolder(...names: string[]): Scripts {
  return Object.fromEntries(names.map((name) => [`${TOOLS_FOLDER}/${name}`, name]));
}

/** The other lines of comment are for us, and would take a fifth of the scripts' room on the device. */
function withHeadingOnly(script: string): string {
  const [heading = ""] = /^(?:#.*\n)*/.exec(script) ?? [];
  return heading + script.slice(heading.length).replace(/^\t*#.*\n/gm, "");
}

export function writeScripts(image: Image, scripts: Scripts): void {
  for (const [path, name] of Object.entries(scripts)) {
    const text = readAsset(`templates/device/${name}`);
    image.write(path, withHeadingOnly(text), text.startsWith("#!") ? 0o755 : 0o644);
  }
}

/** A file of lines for the scripts, below a comment. */
export function dataText(about: string, lines: readonly string[]): string {
  const heading = `# ${about}\n# kmodtrim writes this anew at each prune, add and restore.`;
  return `${[heading, ...lines].join("\n")}\n`;
}

export const UNITS = "/usr/lib/systemd/system";
/** Our units are enabled here and not in /etc, where a first boot's presets would undo it. */
export const EARLY_UNITS = `${UNITS}/sysinit.target.wants`;
export const INITTAB = "/etc/inittab";

/** Matches inittab's whole lines that run `command`, with their ends, however an editor or a person has spaced them. */
export function inittabLines(command: string): RegExp {
  return new RegExp(String.raw`^[ \t]*[\w/]*:\w*:\w+:[ \t]*${command}(?:[ \t][^\n]*|\r*)(?:\n|$)`, "gm");
}

/** Changes the lines that `edit` does and no other byte, whatever the encoding. Says whether the image has the file. */
export function editInittab(image: Image, edit: (text: string) => string): boolean {
  const text = image.read(INITTAB)?.toString("latin1");
  if (text !== undefined) image.write(INITTAB, Buffer.from(edit(text), "latin1"));
  return text !== undefined;
}
