// Usage: depcruise --output-type json FOLDER | node scripts/import-circles.js
// Fails on a circle of imports among files, or among folders at any depth. dependency-cruiser's own rule for folders
// misses one between a folder and its subfolder, and one that goes through two different subfolders.
import { readFileSync } from "node:fs";
import { dirname } from "node:path";

/** The two parts of their nearest common folder that the files lie in. That folder's own files are one part. */
function partsOf(from, to) {
  const [a, b] = [from, to].map((path) => dirname(path).split("/"));
  const fork = [...a, undefined].findIndex((name, index) => name !== b[index]);
  if (fork < 0) return [from, to];
  return [a, b].map((names) => `${names.slice(0, fork + 1).join("/")}/${names.length > fork ? "" : "*.ts"}`);
}

/** For each part, the parts that it imports, each with one import that does so. */
const graph = new Map();
for (const { source, dependencies } of JSON.parse(readFileSync(0, "utf8")).modules) {
  for (const { resolved } of dependencies.filter(({ dependencyTypes }) => dependencyTypes.includes("local"))) {
    const [from, to] = partsOf(source, resolved);
    graph.set(from, (graph.get(from) ?? new Map()).set(to, `${source} imports ${resolved}`));
  }
}

const visited = new Set();
function visit(part, path) {
  if (path.includes(part)) {
    const circle = [...path.slice(path.indexOf(part)), part];
    console.error(`a circle of imports: ${circle.join(" -> ")}`);
    for (const [index, to] of circle.slice(1).entries()) console.error(`  ${graph.get(circle[index]).get(to)}`);
    process.exitCode = 1;
  } else if (!visited.has(part)) {
    visited.add(part);
    for (const next of graph.get(part)?.keys() ?? []) visit(next, [...path, part]);
  }
}
for (const part of graph.keys()) visit(part, []);
