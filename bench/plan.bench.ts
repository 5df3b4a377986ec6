import { join } from "node:path";
import { test } from "vitest";
import { KMODTRIM, LSMOD } from "../test/support/kmodtrim.ts";
import { checkout, fixture, scratch, sh } from "../test/support/system.ts";
import { compare, word } from "./measure.ts";

/** The last release that didn't read the files that an image's maker added. It is built from the checkout's history. */
const BASELINE = "1c0ce1c";

const planOf = (root, program = KMODTRIM) =>
  [process.execPath, program, "plan", root, "--lsmod", LSMOD].map(word).join(" ");
const rootOf = async (recipe) => join(await fixture(recipe), "root");

test("the plain root", async () => {
  const [folder, root] = [scratch(), await rootOf("debian12")];
  await sh(
    `cd "$1"; git -C "$2" archive "$3" | tar -x; ln -s "$2/node_modules" .; "$4" scripts/build.js`,
    folder,
    checkout,
    BASELINE,
    process.execPath,
  );
  const job = { job: "plan the plain root", ours: planOf(root), rounds: 21 };
  compare({
    ...job,
    baseline: planOf(root, join(folder, "dist/kmodtrim.cjs")),
    beside: `release ${BASELINE}`,
    target: 1.15,
  });
  compare({ ...job, baseline: `depmod -n -b ${word(root)} $(ls ${word(root)}/lib/modules)`, beside: "depmod -n" });
});

test("a root with ten daemons", async () => {
  const root = join(scratch(), "root");
  await sh(
    `cp -a "$1" "$2"; . "$3/fixtures/recipes/lib/install.sh"; install_into "$2" samba openvpn dnsmasq open-iscsi`,
    await rootOf("daemons12"),
    root,
    checkout,
  );
  compare({
    job: "plan a root with ten daemons",
    ours: planOf(root),
    baseline: planOf(await rootOf("debian12")),
    beside: "the plain root",
    target: 4,
    rounds: 11,
  });
});
