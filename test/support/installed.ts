import { join } from "node:path";
import { buildDeb } from "./dpkg.ts";
import { checkout, must, scratch, sh } from "./system.ts";

/** kmodtrim's own package, as `make deb` builds it. */
export const kmodtrimDeb = async () => (await must(join(checkout, "scripts/build-deb.sh"), [scratch()])).trim();

/** Debian 12's Node.js is too old, so this packs the one that runs the tests. */
export const nodeDeb = () =>
  buildDeb(
    "nodejs",
    process.versions.node,
    {},
    { edit: (folder) => sh(`install -D "$1" "$2/usr/bin/node"`, process.execPath, folder) },
  );

/** Copies packages into a root as /debs/NAME.deb. */
export async function offerDebs(root, debs) {
  for (const [name, path] of Object.entries(debs))
    await sh(`install -D -m 644 "$1" "$2"`, path, join(root, "debs", `${name}.deb`));
}
