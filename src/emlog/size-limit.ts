import type { Image } from "../image/image.ts";
import { configFiles } from "../modules/config-files.ts";
import { Refusal } from "../support/errors.ts";
import { baseName } from "../support/file-names.ts";
import { continuedLines } from "../syntax/lines.ts";
import type { Log } from "./logs.ts";

/** Of two values for a parameter the later wins, so this sorts late. */
export const SIZE_FILE = "/etc/modprobe.d/zz-emlog-size.conf";
const DEFAULT_KIB = 1024;

/** The text of `SIZE_FILE`, if a log is larger than the `emlog_max_size` that the image would have without it. */
export function raisedLimit(image: Image, logs: readonly Log[]): string | undefined {
  const needed = logs.reduce((most, { kib }) => Math.max(most, kib), 0);
  const setting = configFiles(image, "modprobe.d")
    .filter(({ path }) => path !== SIZE_FILE)
    .flatMap(({ path, text }) =>
      continuedLines(text).flatMap((line) => {
        const kib = /^options\s+emlog\s(?:.*\s)?emlog[_-]max[_-]size=(\w+)/.exec(line.text)?.[1];
        return kib ? [{ path, line: line.number, kib: Number(kib) }] : [];
      }),
    )
    .at(-1);
  if (needed <= (setting?.kib ?? DEFAULT_KIB)) return undefined;
  if (setting && baseName(setting.path) > baseName(SIZE_FILE)) {
    throw new Refusal(
      "conflict",
      `${image.describe(setting.path)}:${setting.line}: emlog_max_size is too small for a log`,
      `raise it to ${needed}`,
    );
  }
  return `options emlog emlog_max_size=${needed}\n`;
}
