// Usage: node scripts/warm-cache.cjs BUNDLE add|prune ARG...
// Runs a bundle once and saves the code that V8 compiled for that. Compiling all of it would load slower.
const { writeFileSync } = require("node:fs");
const { dirname } = require("node:path");
const { cacheOf, compile } = require("../build/code-cache.cjs");

const [bundle] = process.argv.splice(2, 1);
const script = compile(bundle);
process.on("exit", () => writeFileSync(cacheOf(bundle, process.argv[2]), script.createCachedData()));
script.runInThisContext()(require, dirname(bundle));
