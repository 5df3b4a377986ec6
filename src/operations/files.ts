import { flagName, mapFiles, type Settings } from "../selection/setting.ts";
import type { PlanOptions } from "../selection/settings.ts";
import { UsageError } from "../support/errors.ts";
import { type NamedFile, refuseOverwrites } from "../support/overwrites.ts";

export function refuseSharedInput(image: string, { lsmod, profile, dtb, config }: PlanOptions): void {
  if (image === "-" && [lsmod, profile, dtb, config].flat().includes("-"))
    throw new UsageError("the image and the evidence can't both come from standard input", "put one in a file");
}

/** Refuses outputs that would destroy the image, or a file that a setting names. Only `-o` may be the image. */
export function protectInputs(image: string, table: Settings, options: { output?: string }): void {
  const inputs: NamedFile[] = [];
  const outputs: NamedFile[] = [];
  mapFiles(table, options, (path, { file }, own) => {
    if (own !== "output") (file === "output" ? outputs : inputs).push({ by: `--${flagName(own)}`, path });
    return path;
  });
  refuseOverwrites(inputs, [{ by: "-o", path: options.output }, ...outputs]);
  refuseOverwrites([{ by: "the image", path: image }], outputs);
}
