import type { Image } from "../image/image.ts";
import type { Decision } from "../operations/decide.ts";
import { Refusal, type Warn } from "../support/errors.ts";
import type { FirmwarePlan } from "../types.ts";

export async function planFirmware(_image: Image, _decision: Decision, _warn: Warn): Promise<FirmwarePlan | undefined> {
  throw new Refusal("pruning firmware is not built yet");
}
