import { remembered } from "../../../support/remembered.ts";
import type { Survey } from "../survey.ts";

/** Telling that a program is compiled takes reading it. These, half of all that a boot runs, are known to be. */
export const COMPILED =
  /^(\/usr)?\/(s?bin|lib\/systemd(\/system-generators)?)\/(systemd(-[\w-]+)?|dbus-\w+|(system|journal|login)ctl|udevadm|kmod|agetty)$/;
const SMALLEST_COMPILED = 12 * 1024;
/** So are larger ones. */
const SCRIPT_BYTES = 512 * 1024;

const texts = new WeakMap<Survey, Map<string, string | undefined>>();

/** A program's text; none if it is compiled or absent. `isScript` is for one that is known to be a script. */
export function scriptText(survey: Survey, path: string, isScript = false): string | undefined {
  const { image } = survey;
  const size = image.stat(path)?.size ?? 0;
  if (!isScript && (size > SCRIPT_BYTES || (size > SMALLEST_COMPILED && COMPILED.test(path)))) return undefined;
  const known = remembered(texts, survey, () => new Map<string, string | undefined>());
  const real = image.realPath(path);
  return remembered(known, real, () => {
    const text = image.head(real, 4) === "\x7fELF" ? undefined : image.readText(real);
    if (text?.startsWith("#!")) survey.allowForScript();
    return text?.startsWith("#!") || !text?.slice(0, 256).includes("\0") ? text : undefined;
  });
}
