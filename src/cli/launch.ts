import { cacheOf, compile } from "./code-cache.ts";

// What the `bin` files run. Compiling the bundle takes longer than `add` does, so the build keeps the compiled
// code; Node.js 20 has no such cache of its own.
declare const PROGRAM: string;

// Removing thousands of files is mostly waiting for the disk, which four threads can't keep busy. Node.js reads
// this once, at its first use of the pool.
if (process.argv[2] === "prune") process.env.UV_THREADPOOL_SIZE ??= "32";

const bundle = `${import.meta.dirname}/${PROGRAM}.bundle.cjs`;
const script = compile(bundle, cacheOf(bundle, process.argv[2]));

// Most runs end before optimised code repays its compiling, so only what is really hot gets it. The cache is valid only
// for V8's defaults, and later releases of Node.js have no such flag.
if (process.version.startsWith("v20.") && /^(plan|why|prune)$/.test(process.argv[2] ?? ""))
  process.getBuiltinModule("node:v8").setFlagsFromString("--interrupt-budget=1500000");
script.runInThisContext()(require, import.meta.dirname);
