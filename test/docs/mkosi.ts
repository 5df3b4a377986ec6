import { chmodSync, cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { LSMOD } from "../support/kmodtrim.ts";
import { exampleWith } from "../support/manual.ts";
import { checkout, fixture, scratch, sh } from "../support/system.ts";
import { put } from "../support/tree.ts";

/** The manual's files, each of which begins with a comment that has its name. */
function recipeFiles() {
  const parts = exampleWith("docs/recipes.md", "# mkosi.conf").split(/^(?=# mkosi\.)/m);
  return Object.fromEntries(parts.map((text) => [/^# (\S+)/.exec(text)[1], text]));
}

export const FINALIZE = exampleWith("docs/recipes.md", "# mkosi.finalize");

/**
 * Runs mkosi on the manual's recipe, with today's kmodtrim. Only the installed packages come from the fixture, and
 * mkosi refuses those if the manual names others. Gives the `disk`, and the `log` of the build.
 */
export async function mkosiDisk(finalize = FINALIZE, files = {}) {
  const work = scratch();
  const project = join(work, "project");
  put(project, { ...recipeFiles(), "mkosi.finalize": finalize, "lsmod.txt": readFileSync(LSMOD), ...files });
  chmodSync(join(project, "mkosi.finalize"), 0o755);
  for (const name of ["dist", "templates", "package.json"])
    cpSync(join(checkout, name), join(work, "kmodtrim", name), { recursive: true });
  put(work, { "kmodtrim/kmodtrim": { link: "dist/kmodtrim.cjs" } });
  const log = await sh(
    '. "$1"; in_mkosi "$2" ro "$3" --incremental strict --extra-search-path /srv/kmodtrim --split-artifacts no build 2>&1',
    ...[join(checkout, "fixtures/recipes/lib/mkosi.sh"), await fixture("mkosi13"), project],
  );
  return { disk: join(work, "out/image.raw"), log };
}
