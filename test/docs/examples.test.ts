import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { packagedRoot } from "../support/dpkg.ts";
import { KMODTRIM, succeed } from "../support/kmodtrim.ts";
import { checkout, must, scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";

const PAGES = [
  "README.md",
  ...readdirSync(join(checkout, "docs")).flatMap((name) => (name.endsWith(".md") ? `docs/${name}` : [])),
];
const page = (name) => readFileSync(join(checkout, name), "utf8");
const block = (name, word) =>
  Array.from(page(name).matchAll(/^```\w*\n(.*?)^```/gms), ([, code]) => code).find((code) => code.includes(word));

/** A folder to follow an example in, with kmodtrim on the PATH. */
function workplace(files = {}) {
  const cwd = scratch();
  put(cwd, { "bin/kmodtrim": { link: KMODTRIM }, ...files });
  return { cwd, env: { PATH: `${cwd}/bin:${process.env.PATH}` } };
}

test("the debos recipe prunes a root", async () => {
  const place = workplace({ "recipe.yaml": block("docs/recipes.md", "action: run"), "lsmod.txt": "a\n" });
  await must(
    "tar",
    ["-C", await packagedRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} }), "-cf", "rootfs.tar", "."],
    place,
  );
  await must("debos", ["--disable-fakemachine", "recipe.yaml"], place);
  expect((await must("tar", ["-tf", "pruned.tar.gz"], place)).match(/\w+\.ko$/gm)).toEqual(["a.ko"]);
});

test("the packager's page builds a package that claims its modules", async () => {
  const place = workplace();
  await must("sh", ["-ec", block("docs/packaging.md", "dpkg-buildpackage")], place);
  const root = await packagedRoot({ "kernel/can-raw.ko": {}, "kernel/vcan.ko": {}, "kernel/a.ko": {} });
  await must("dpkg", [
    `--root=${root}`,
    "--log=/dev/null",
    "--force-script-chrootless",
    "-i",
    join(place.cwd, "canlogger_1.0_all.deb"),
  ]);
  expect(await succeed(["why", root, "can_raw", "--keep", "a"])).toContain("claimed by the package canlogger");
});

test("every flag in an example is one that its command has", async () => {
  const uses = PAGES.flatMap((name) => [...page(name).matchAll(/\bkmodtrim ([a-z]+) ([^`|\n#']*)/g)]).filter(
    ([, , rest]) => rest.includes("--"),
  );
  const helps = new Map();
  for (const [line, command, rest] of uses) {
    if (!helps.has(command)) helps.set(command, await succeed([command, "--help"]));
    for (const flag of rest.match(/--[a-z-]+/g)) expect(helps.get(command), line).toContain(flag);
  }
  expect(uses.length).toBeGreaterThan(20);
});

test.each(PAGES)("every link of %s leads somewhere", (name) => {
  const anchors = (text) =>
    (text.match(/^#+ .*/gm) ?? []).map((title) =>
      title
        .replace(/^#+ /, "")
        .toLowerCase()
        .replace(/[^\w -]/g, "")
        .replaceAll(" ", "-"),
    );
  for (const [link, file, anchor] of page(name).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)) {
    const target = file ? join(dirname(name), file) : name;
    expect(existsSync(join(checkout, target)), link).toBe(true);
    if (anchor) expect(anchors(page(target)), link).toContain(anchor);
  }
});
