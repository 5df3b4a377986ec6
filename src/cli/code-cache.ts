import { readFileSync, statSync } from "node:fs";
import { Script } from "node:vm";

/** V8's compiled code suits only the Node.js binary that made it. `add` has a smaller one of its own. */
export function cacheOf(bundle: string, part: "add" | "prune"): string {
  // In a chroot with no /proc, Node.js doesn't know its own path.
  const size = statSync(process.execPath, { throwIfNoEntry: false })?.size;
  return `${bundle}.${process.version}-${size}.${part}.cache`;
}

/** A CommonJS bundle as a script that gives its function. */
export function compile(bundle: string, cachedData?: Buffer): Script {
  const source = `(function (require, __dirname) {${readFileSync(bundle, "utf8")}\n})`;
  return new Script(source, { filename: bundle, cachedData });
}
