import { installEmlog } from "../emlog/install.ts";
import { parseLogOptions } from "../emlog/logs.ts";
import { type Part, partOf } from "../image/image.ts";
import { protectInputs } from "../selection/options.ts";
import { EMLOG_SETTINGS, type EmlogOptions } from "../selection/settings.ts";
import { sourceDateEpoch } from "../support/time.ts";
import { step } from "../support/trace.ts";
import { collectWarnings, type Warn } from "../support/warnings.ts";
import { withPackagedImage } from "./packaged-image.ts";

export interface EmlogRequest extends EmlogOptions, Part {
  kernel?: string;
  output?: string;
}

/** Installs emlog into an image of any format, and gives a sentence for each change. */
export function emlogImage(source: string, request: EmlogRequest, onWarning?: Warn): Promise<string[]> {
  // These fail on a mistake, before a large image is unpacked.
  protectInputs(source, EMLOG_SETTINGS, request);
  sourceDateEpoch();
  parseLogOptions(request.log ?? []);
  const { warn } = collectWarnings(onWarning);
  return withPackagedImage(source, { output: request.output, ...partOf(request), warn }, async (image) => {
    const changes = await step("installing emlog", () => installEmlog(image, request, warn));
    await image.commit();
    return changes;
  });
}
