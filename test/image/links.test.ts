import { expect, test } from "vitest";
import { followLinks } from "../../src/image/tree/links.ts";

const TREE = {
  "/usr": {},
  "/usr/lib": {},
  "/usr/lib/file": {},
  "/lib": { target: "usr/lib" },
  "/usr/lib/absolute": { target: "/lib/file" },
  "/usr/lib/climbing": { target: "../../../../usr" },
  "/dangling": { target: "nothing" },
  "/loop": { target: "loop" },
};
const entry = (path) => TREE[path];

test.for([
  ["/lib/file", {}, "/usr/lib/file", ["/lib"]],
  ["/lib/..", {}, "/usr", ["/lib"]],
  ["//lib/./absolute", {}, "/usr/lib/file", ["/lib", "/usr/lib/absolute", "/lib"]],
  ["/lib/absolute", { keepsLast: true }, "/usr/lib/absolute", ["/lib"]],
  ["climbing", { from: "/usr/lib" }, "/usr", ["/usr/lib/climbing"]],
  ["/dangling", {}, "/nothing", ["/dangling"]],
  ["/dangling", { mustExist: true }, undefined, ["/dangling"]],
  ["/loop", {}, undefined, Array(41).fill("/loop")],
])("%s with %j leads to %s", ([path, options, end, links]) => {
  expect(followLinks(path, { entry, ...options })).toEqual({ end, links });
});
