// Writes the library's type declarations. Those of the options come from the table of settings.
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { transformSync } from "esbuild";

function load(path) {
  const { code } = transformSync(readFileSync(path, "utf8"), { loader: "ts" });
  return import(`data:text/javascript,${encodeURIComponent(code)}`);
}
const { canBeTurnedOff } = await load("src/selection/setting.ts");
const { PLAN_SETTINGS, PRUNE_SETTINGS } = await load("src/selection/settings.ts");

const TYPES = {
  list: () => "string[]",
  switch: () => "boolean",
  text: () => "string",
  number: () => "number",
  choice: ({ choices }) => choices.map((choice) => `"${choice}"`).join(" | "),
  amount: () => "string | boolean",
  group: ({ settings }) => `boolean | ${fields(settings).replaceAll("\n", "\n  ")}`,
};

function fields(settings) {
  const lines = Object.entries(settings).map(
    ([name, setting]) =>
      `  /** ${setting.libraryHelp ?? setting.help} */\n  ${name}?: ${TYPES[setting.kind](setting)}${canBeTurnedOff(setting) && setting.kind !== "amount" ? " | false" : ""};\n`,
  );
  return `{\n${lines.join("")}}`;
}

const emit = "--noEmit false --declaration --emitDeclarationOnly --rootDir src --outDir build/types".split(" ");
execFileSync("node_modules/.bin/tsc", emit, { stdio: "inherit" });

const pruneOnly = Object.fromEntries(Object.entries(PRUNE_SETTINGS).filter(([name]) => !(name in PLAN_SETTINGS)));
writeFileSync(
  "build/types/selection/settings.d.ts",
  `export interface PlanOptions ${fields(PLAN_SETTINGS)}\nexport interface PruneOptions extends PlanOptions ${fields(pruneOnly)}\n`,
);

// The library is CommonJS, so its declarations must be too: an ES module can import those, but not the other way round.
const RELATIVE_IMPORT = /"(\.[^"]*)\.ts"/g;
const reached = new Set(["index"]);
rmSync("dist/types", { recursive: true, force: true });
for (const name of reached) {
  const text = readFileSync(`build/types/${name}.d.ts`, "utf8");
  for (const [, path] of text.matchAll(RELATIVE_IMPORT)) reached.add(join(dirname(name), path));
  mkdirSync(dirname(`dist/types/${name}`), { recursive: true });
  writeFileSync(`dist/types/${name}.d.cts`, text.replace(RELATIVE_IMPORT, '"$1.cjs"'));
}
rmSync("build/types", { recursive: true });
