import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { packagedRoot } from "../support/dpkg.ts";
import { KMODTRIM, kmodtrim } from "../support/kmodtrim.ts";
import { must, scratch, sh } from "../support/system.ts";
import { VERSION } from "../support/tree.ts";

export const LONG = `kernel/${"long-folder/".repeat(9)}deep.ko`;
export const MODULES = {
  "kernel/a/gone.ko": {},
  "kernel/kept.ko": { depends: ["deep"] },
  [LONG]: {},
  [LONG.replace("deep", "far")]: {},
};
export const KEEP = { keep: ["kept"] };
export const FOLDER = `usr/lib/modules/${VERSION}`;

export async function packed(root, flags = "", members = ".") {
  const tar = join(scratch(), "root.tar");
  await sh(`cd "$1"; tar --sort=name ${flags} -cf "$2" ${members}`, root, tar);
  return tar;
}

export async function expectCompressionKept(packer) {
  const tar = await packed(await packagedRoot(MODULES));
  await sh(
    `export SOURCE_DATE_EPOCH=1700000000; "$1" <"$2" >"$2.in"
      "$3" prune "$2.in" --keep kept -o "$2.file"
      sleep 1; cat "$2.in" | "$3" prune - --keep kept --json 2>"$2.json" | cat >"$2.pipe"
      cmp "$2.file" "$2.pipe"; cmp -n 2 "$2.in" "$2.pipe"`,
    packer,
    tar,
    KMODTRIM,
  );
  expect(JSON.parse(readFileSync(`${tar}.json`, "utf8")).outcome).toBe("pruned");
  expect(await must("tar", ["--utc", "--full-time", "-tvf", `${tar}.pipe`])).toMatch(
    /2023-11-14 22:13:20 .*modules\.dep\n/,
  );
}

export async function expectDamageRefused(packer, damage, message) {
  const folder = scratch();
  const [input, output] = [join(folder, "in"), join(folder, "out")];
  await sh(`"$1" <"$2" >"$3"; echo old >"$4"`, packer, await packed(await packagedRoot(MODULES)), input, output);
  writeFileSync(input, damage(readFileSync(input)));
  const result = await kmodtrim(["prune", input, "--keep", "kept", "-o", output], { env: { TMPDIR: folder } });
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
  expect([readdirSync(folder), readFileSync(output, "utf8")]).toEqual([["in", "out"], "old\n"]);
}
