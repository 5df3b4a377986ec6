import { existsSync, readFileSync } from "node:fs";
import { cacheOf, compile } from "./code-cache.ts";

// What the `bin` files run. Compiling the bundle takes longer than `add` does, so the build keeps the compiled
// code; Node.js 20 has no such cache of its own.
declare const PROGRAM: string;

const bundle = `${import.meta.dirname}/${PROGRAM}.bundle.cjs`;
const cache = cacheOf(bundle, process.argv[2] === "add" || process.argv[2] === "remove" ? "add" : "prune");
compile(bundle, existsSync(cache) ? readFileSync(cache) : undefined).runInThisContext()(require, import.meta.dirname);
