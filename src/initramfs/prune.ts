import type { Image } from "../image/image.ts";
import type { Decision } from "../operations/decide.ts";
import { Refusal, type Warn } from "../support/errors.ts";

/** Notes the pruned initramfs images in `image`, and gives a sentence for each that changed. */
export async function pruneInitramfs(_image: Image, _decision: Decision, _warn: Warn): Promise<string[]> {
  throw new Refusal("--initramfs is not built yet");
}
