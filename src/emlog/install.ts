import type { Image } from "../image/image.ts";
import { Refusal, type Warn } from "../support/errors.ts";
import type { EmlogOptions } from "../types.ts";

/** Notes emlog's files in `image`, and gives a sentence for each change. */
export async function installEmlog(
  _image: Image,
  _options: EmlogOptions & { kernel?: string },
  _warn: Warn,
): Promise<string[]> {
  throw new Refusal("installing emlog is not built yet");
}

/** Whether an earlier `kmodtrim emlog` put the driver into the image. */
export function hasEmlog(_image: Image): boolean {
  return false;
}
