import { flagName, mapFiles, type Settings } from "../selection/setting.ts";
import { type NamedFile, refuseOverwrites } from "../support/overwrites.ts";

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
