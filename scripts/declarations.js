// Writes the library's type declarations into dist/types/. Those of the options come from the table of settings.
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { transformSync } from "esbuild";

const emit = "--noEmit false --declaration --emitDeclarationOnly --rootDir . --outDir build/types".split(" ");
execFileSync("node_modules/.bin/tsc", emit, { stdio: "inherit" });
for (const name of ["index.d.ts", "types.d.ts"]) cpSync(`build/types/src/${name}`, `dist/types/${name}`);
rmSync("build/types", { recursive: true });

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
  choice: ({ choices }) => choices.map((choice) => `"${choice}"`).join(" | "),
  amount: () => "string | boolean",
  group: ({ settings }) => `boolean | ${fields(settings).replaceAll("\n", "\n  ")}`,
};

function fields(settings) {
  const lines = Object.entries(settings).map(
    ([name, setting]) =>
      `  /** ${setting.libraryHelp ?? setting.help} */\n  ${name}?: ${TYPES[setting.kind](setting)}${canBeTurnedOff(setting) ? " | false" : ""};\n`,
  );
  return `{\n${lines.join("")}}`;
}

const pruneOnly = Object.fromEntries(Object.entries(PRUNE_SETTINGS).filter(([name]) => !(name in PLAN_SETTINGS)));
mkdirSync("dist/types/selection", { recursive: true });
writeFileSync(
  "dist/types/selection/settings.d.ts",
  `export interface PlanOptions ${fields(PLAN_SETTINGS)}\nexport interface PruneOptions extends PlanOptions ${fields(pruneOnly)}\n`,
);
