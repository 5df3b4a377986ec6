// Usage: node scripts/warm-cache.cjs BUNDLE ARG...
// Saves V8's compiled code for a bundle: all of it, or with arguments the part that such a run needs.
const { writeFileSync } = require("node:fs");
const { dirname } = require("node:path");
const { setFlagsFromString } = require("node:v8");
const { cacheOf, compile } = require("../build/code-cache.cjs");

const [bundle] = process.argv.splice(2, 1);
if (process.argv.length > 2) {
  const script = compile(bundle);
  process.on("exit", () => writeFileSync(cacheOf(bundle, "add"), script.createCachedData()));
  script.runInThisContext()(require, dirname(bundle));
} else {
  setFlagsFromString("--no-lazy");
  const script = compile(bundle);
  // V8 takes a cache only under the flags that it was saved with.
  setFlagsFromString("--lazy");
  writeFileSync(cacheOf(bundle, "all"), script.createCachedData());
}
