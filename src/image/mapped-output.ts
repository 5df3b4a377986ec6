import { accessSync, constants, fsyncSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { naming, UsageError } from "../support/errors.ts";
import { quoted } from "../support/text.ts";
import { step } from "../support/trace.ts";
import { blockMap } from "./block-map.ts";
import { Input } from "./bytes/bytes.ts";
import { type Destination, type Fill, replaceFile } from "./bytes/output.ts";
import { unusedRanges } from "./unused.ts";

/** An output with its block map. The map is whole before the image appears, and appears only after it. */
export function withBlockMap(output: Destination, name: string): Destination {
  const existing = statSync(name, { throwIfNoEntry: false });
  if (name === "-" || name === "" || (existing && !existing.isFile()))
    throw new UsageError(`--bmap ${quoted(name)} is no file`, "name the file to write, such as OUT.bmap");
  const path = existing ? realpathSync(name) : resolve(name);
  accessSync(dirname(path), constants.W_OK);
  const file = (fill: Fill): Promise<void> =>
    replaceFile(name, path, existing, ({ fd }) =>
      output.file(async (target) => {
        await fill(target);
        const text = await step("making the block map", () => mapOf(target.path));
        await naming(name, async () => {
          writeFileSync(fd, text);
          fsyncSync(fd);
        });
      }),
    );
  const stream: Destination["stream"] = (produce) =>
    file(({ fd }) => produce(async (bytes) => writeFileSync(fd, bytes)));
  return { compression: output.compression, file, stream, verbatim: (bytes) => stream((sink) => sink(bytes)) };
}

async function mapOf(path: string): Promise<string> {
  const image = Input.ofFile("the output", path);
  try {
    return await blockMap(image, await unusedRanges(image));
  } finally {
    image.close();
  }
}
