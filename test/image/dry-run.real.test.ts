import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { MODULES, made, pruneMade, unprivileged } from "../support/images.ts";
import { sh } from "../support/system.ts";
import { smallRoot, VERSION } from "../support/tree.ts";
import { card } from "./cards.ts";

const root = await smallRoot(MODULES);
const EXT = 'mke2fs -q -t ext4 -d "$1" in 8M';
const SIGNED = `cp -a "$1" tree; setfattr -n security.ima -v 0x0300ff tree/usr/lib/modules/${VERSION}/modules.dep`;

test.for([
  ["a filesystem that can't shrink", () => made(EXT, root), { shrink: "1G" }, "not-shrunk"],
  ["a disk that can't shrink", () => card([{ fs: "ext4", from: root }, { fs: "fat" }]), { shrink: "1M" }, "not-shrunk"],
  ["a signed file in a tar", () => made(`${SIGNED}; tar --xattrs -C tree -cf in .`, root), {}, "stale-signature"],
  [
    "a filesystem that fails e2fsck",
    () => made(`${EXT}; debugfs -w -R 'sif usr links_count 9' in`, root),
    {},
    "not clean",
  ],
  ["a read-only filesystem", () => made(`${EXT}; tune2fs -O read-only in`, root), {}, "read only"],
  ["an output that is a folder", () => made(`${EXT}; mkdir out`, root), {}, "is a folder"],
  ["a signed file in a folder", () => made(`${SIGNED}; mv tree in`, root), { output: undefined }, "stale-signature"],
])("with %s, a dry run fails as the real one does", async ([, make, options, words]) => {
  const at = await make();
  const state = () => sh(`find "$1" -printf '%p %T@\\n'`, at(""));
  const failure = (dryRun) =>
    pruneMade(at, { ...options, strict: true, dryRun }).catch(({ message, hint }) => `${message}; ${hint}`);
  const before = await state();
  const dry = await failure(true);
  expect([dry, await state()]).toEqual([expect.stringContaining(words), before]);
  expect(await failure(false)).toBe(dry);
});

test("a dry run tells how far the image would shrink, and writes nothing", async () => {
  const at = await made(EXT.replace("8M", "40M"), root);
  const { changes, outcome } = await pruneMade(at, { shrink: "1M", dryRun: true });
  expect([outcome, readdirSync(at(""))]).toEqual(["dry-run", ["in"]]);
  expect(changes).toEqual((await pruneMade(at, { shrink: "1M" })).changes);
});

test("a dry run in a folder tells its owner of an xattr that takes root to set", async () => {
  const user = await unprivileged();
  await sh(
    `cp -a "$1" "$2/root"; cd "$2/root"; chown -R nobody: .
    setfattr -n security.SMACK64 -v label usr/lib/modules/*/modules.dep`,
    ...[root, user.folder],
  );
  const result = await user.kmodtrim(["prune", "root", "--keep", "wanted", "--strict", "-n"]);
  expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining("could not be set") });
});
