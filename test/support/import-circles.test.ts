import { join } from "node:path";
import { expect, test } from "vitest";
import { checkout, run } from "./system.ts";

/** `imports` are of the form `a/x > b/y`. */
function lint(imports) {
  const modules = imports.map((each) => {
    const [source, resolved] = each.split(" > ").map((path) => `src/${path}.ts`);
    return { source, dependencies: [{ resolved, dependencyTypes: ["local"] }] };
  });
  return run(process.execPath, [join(checkout, "scripts/import-circles.js")], { input: JSON.stringify({ modules }) });
}

test.for([
  ["files", ["a/x > a/y", "a/y > a/z", "a/z > a/x"], "src/a/x.ts -> src/a/y.ts -> src/a/z.ts -> src/a/x.ts"],
  ["folders, through different subfolders", ["a/b/p/x > a/c/q/x", "a/c/r/x > a/b/s/x"], "src/a/b/ -> src/a/c/"],
  ["a folder and its subfolder", ["a/x > a/b/y", "a/b/z > a/w"], "src/a/*.ts -> src/a/b/ -> src/a/*.ts"],
])("the linter refuses a circle of %s", async ([, imports, circle]) => {
  expect(await lint(imports)).toMatchObject({ status: 1, stderr: expect.stringContaining(circle) });
});

test("two ways to one file are no circle", async () => {
  expect(await lint(["a/x > a/b/y", "a/x > a/c/y", "a/b/y > a/c/y"])).toMatchObject({ status: 0, stderr: "" });
});
