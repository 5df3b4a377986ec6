import { expect, test } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { readModules } from "../../src/modules/contents.ts";
import { scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

test.each([
  ["xz", "xz"],
  ["zstd", "zst"],
  ["gzip", "gz"],
  ["xz", "gz"],
])("%s as .%s: a damaged module is named, and hides none of its neighbours", async (tool, ending) => {
  const root = scratch();
  const names = Array.from({ length: 12 }, (_, index) => `/m${index}.${ending}`);
  const damaged = [names[2], names[11]];
  // The large one spans several reads.
  const content = (name) => name.repeat(name === names[6] ? 300_000 : 500);
  put(root, Object.fromEntries(names.map((name) => [`${name}.plain`, content(name)])));
  await sh(
    `cd "$1"; for file in *; do "$2" -1c <"$file" >"\${file%.*}"; done; truncate -s -9 m2.$3 m11.$3`,
    root,
    tool,
    ending,
  );
  for (const files of [names, names.filter((name) => !damaged.includes(name))]) {
    const seen = [];
    await withImage(root, { warn: () => {} }, (image) =>
      readModules(
        image,
        files,
        (file, bytes) => seen.push(`${file} ${bytes.toString() === content(file)}`),
        (file) => seen.push(`${file} refused`),
      ),
    );
    expect(seen.sort()).toEqual(files.map((name) => `${name} ${damaged.includes(name) ? "refused" : true}`).sort());
  }
});
