// Bundles the two programs and the library into dist/. With --types it also writes the library's declarations.
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, rmSync } from "node:fs";
import { build } from "esbuild";

// CommonJS starts sooner than an ES module, and a dynamic import in one bundle runs only when it is reached.
const options = {
  bundle: true,
  platform: "node",
  target: "node20.19",
  format: "cjs",
  outdir: "dist",
  outExtension: { ".js": ".cjs" },
  define: { "import.meta.dirname": "__dirname" },
  supported: { "dynamic-import": false },
  minifyWhitespace: true,
  minifySyntax: true,
  logLevel: "warning",
};

await build({ ...options, entryPoints: ["src/cli/kmodtrim.ts"], banner: { js: "#!/usr/bin/env node" } });
chmodSync("dist/kmodtrim.cjs", 0o755);
await build({ ...options, entryPoints: ["src/index.ts"], minifyWhitespace: false });

if (process.argv.includes("--types")) {
  const args = [
    "--noEmit",
    "false",
    "--declaration",
    "--emitDeclarationOnly",
    "--rootDir",
    ".",
    "--outDir",
    "build/types",
  ];
  execFileSync("node_modules/.bin/tsc", args, { stdio: "inherit" });
  for (const name of ["index.d.ts", "types.d.ts"]) cpSync(`build/types/src/${name}`, `dist/types/${name}`);
  rmSync("build/types", { recursive: true });
}
