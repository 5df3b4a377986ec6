import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { checkout, must, scratch, sh } from "../support/system.ts";
import { put, smallRoot } from "../support/tree.ts";

let repository;

// A repository of the working tree, so that what is tested is what is there, committed or not.
beforeAll(async () => {
  repository = scratch();
  await sh(
    `cd "$1"; git ls-files -z --cached --others --exclude-standard | tar --null --ignore-failed-read -T - -c | tar -C "$2" -x
    cd "$2"; git init -q; git add -A; git -c user.name=tests -c user.email=tests@example.invalid commit -qm tree`,
    checkout,
    repository,
  );
});

const packedTarball = async () => {
  const folder = scratch();
  await sh(
    `git clone -q "$1" "$2/clone"; cd "$2/clone"; ln -s "$3/node_modules" .; npm pack --silent --pack-destination ..`,
    repository,
    folder,
    checkout,
  );
  return join(folder, (await sh(`cd "$1"; ls *.tgz`, folder)).trim());
};

test.each([
  ["npm pack's tarball", packedTarball],
  ["a git URL", async () => `git+file://${repository}`],
])("installed from %s, the commands and the typed library prune an image", async (_, source) => {
  const project = scratch();
  put(project, {
    "package.json": '{ "type": "module" }',
    "use.ts":
      'import { plan, type Plan } from "kmodtrim";\nexport const result: Plan = await plan("/", { keep: ["a"] });\n// @ts-expect-error\nplan("/", { keep: 1 });\n',
    "use.js":
      'import { prune } from "kmodtrim";\nconsole.log((await prune(process.argv[2], { drop: ["b"] })).kernels[0].remove[0].name);\n',
  });
  await must("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", await source()], { cwd: project });
  const root = await smallRoot({ "kernel/a.ko": {}, "kernel/b.ko": {}, "kernel/c.ko": {} });
  const inProject = (command, ...args) => must(command, args, { cwd: project });

  expect(await inProject("node_modules/.bin/kmodtrim", "prune", root, "--keep", "a,b")).toContain(
    "3 modules, 0.0 MB -> 2 modules",
  );
  expect(await inProject(process.execPath, "use.js", root)).toBe("b\n");
  expect(await inProject("node_modules/.bin/limopack", "--root", root, "-lu", "a")).toBe("kernel/a.ko\n");
  expect(
    await inProject(join(checkout, "node_modules/.bin/tsc"), "--noEmit", "--strict", "--module", "nodenext", "use.ts"),
  ).toBe("");
});

test("installed globally from a git URL, the command prunes an image", async () => {
  const env = { npm_config_prefix: scratch() };
  await must("npm", ["install", "--global", "--prefer-offline", `git+file://${repository}`], { env });
  const root = await smallRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} });
  expect(await must(join(env.npm_config_prefix, "bin/kmodtrim"), ["prune", root, "--keep", "a"])).toContain(
    "-> 1 module,",
  );
});
