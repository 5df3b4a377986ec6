import { afterEach, expect, test, vi } from "vitest";
import { listTree } from "../../src/image/formats/directory/listing.ts";
import { directoryImage } from "../../src/image/formats/directory/storage.ts";
import { scratch, sh } from "../support/system.ts";

afterEach(() => vi.unstubAllEnvs());

async function oddRoot() {
  const root = scratch();
  await sh(
    `cd "$1"; mkdir -p k/a/b k/empty k/build/deep; echo text >k/a/b/file; chmod 4750 k/a/b/file; mkfifo k/pipe
    ln -s a/b k/link; ln -s /nowhere k/a/dangling; touch k/build/deep/h "k/a/two
lines" 'k/ -name' k/é "$(printf 'k/a/\\377')"`,
    root,
  );
  return root;
}

test("a folder that was listed ahead reads as one that wasn't", async () => {
  const root = await oddRoot();
  const listed = await listTree(root, "/k", ["build"]);
  expect([...listed.keys()].sort()).toEqual(["/k", "/k/a", "/k/a/b", "/k/empty"]);

  const image = directoryImage(root);
  await image.preload("/k", ["build"]);
  expect(image.walk("/")).toEqual(directoryImage(root).walk("/"));
  expect(image.readText("/k/link/file")).toBe("text\n");
  expect(image.stat("/k/a/missing")).toBeUndefined();
});

test.for([
  ["is missing", ""],
  ["fails halfway", `printf '#!/bin/sh\\nprintf "1\\\\000a\\\\000"; exit 1\\n' >find; chmod +x find`],
])("where find %s, every file is found all the same", async ([, script]) => {
  const [root, tools] = [await oddRoot(), scratch()];
  await sh(`cd "$1"; ${script}`, tools);
  vi.stubEnv("PATH", tools);
  const image = directoryImage(root);
  await image.preload("/k", []);
  expect(image.walk("/")).toEqual(directoryImage(root).walk("/"));
  expect(image.list("/k/a/b")).toEqual(["file"]);
});
