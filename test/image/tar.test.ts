import { existsSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { prune } from "../../src/index.ts";
import { packagedRoot } from "../support/dpkg.ts";
import { editImage } from "../support/images.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { must, scratch, sh } from "../support/system.ts";
import { dumpTree, put, VERSION } from "../support/tree.ts";
import { expectCompressionKept, expectDamageRefused, FOLDER, KEEP, MODULES, packed } from "./tars.ts";

test.each([
  "--format=gnu --sparse",
  "--format=pax --sparse-version=0.0",
  "--format=pax --sparse-version=0.1",
  "--format=pax --sparse-version=1.0",
])("a sparse file is read from tar %s", async (flags) => {
  const root = await packagedRoot(MODULES);
  await sh(
    `cd "$1"; mkdir etc; for at in $(seq 30); do printf '\\n#' | dd of=etc/modules bs=8k seek=$at status=none; done; printf '\\ngone\\n' >>etc/modules`,
    root,
  );
  const tar = await packed(root, flags);
  expect((await prune(tar, { ...KEEP, dryRun: true })).kernels[0].keep.map(({ name }) => name)).toContain("gone");
});

test("a member that was appended again, or through the link /lib, is the one that counts", async () => {
  const root = await packagedRoot(MODULES, { files: { "etc/modules": "far\n" } });
  const tar = await packed(root);
  put(root, { "etc/modules": "# none\n", "lib/modules-load.d/x.conf": "deep\n" });
  await sh(
    `tar -C "$1" -rf "$2" ./etc/modules ./lib/modules-load.d/x.conf "./lib/modules/$3/kernel/a/gone.ko"`,
    root,
    tar,
    VERSION,
  );
  await prune(tar, { keep: ["kept"], output: tar });
  expect((await must("tar", ["-tf", tar])).match(/\w+\.ko$/gm)).toEqual(["kept.ko", "deep.ko"]);
});

describe("compression and pipes", () => {
  test.each(["gzip", "xz", "cat"])("%s is told from content, kept, and reproducible, in a file or a pipe", (packer) =>
    expectCompressionKept(packer),
  );
});

describe("a damaged tar", () => {
  const firstEnd = (bytes) => bytes.findLastIndex((byte) => byte !== 0);
  test.each([
    ["cut inside a member", "cat", (bytes) => bytes.subarray(0, firstEnd(bytes) - 1), "damaged or truncated"],
    ["with a bad header", "cat", (bytes) => bytes.fill("x", 520, 530), "header is not valid"],
    ["followed by another", "cat", (bytes) => Buffer.concat([bytes, bytes]), "--concatenate"],
    ["cut in its gzip", "gzip", (bytes) => bytes.subarray(0, -4), "damaged or truncated"],
    ["empty", "cat", () => "", "is empty"],
    ["that is none", "cat", () => "hello\n".repeat(400), "no format that kmodtrim reads"],
  ])("%s is refused, and the output stays as it was", (_, packer, damage, message) =>
    expectDamageRefused(packer, damage, message),
  );

  test("with no -o is a usage error", async () => {
    const tar = await packed(await packagedRoot(MODULES));
    expect(await kmodtrim(["prune", tar, "--keep", "kept"])).toMatchObject({
      status: 2,
      stderr: expect.stringContaining("-o OUT"),
    });
  });
});

describe("nothing outside the image is touched", () => {
  test("through links in a folder", async () => {
    const [root, outside] = [await packagedRoot(MODULES), scratch()];
    put(outside, { "victim.ko": "not ours", modules: "gone\n", "state/selection.json": "damaged" });
    const climbing = `${"../".repeat(20)}${outside}`;
    put(root, {
      [`${FOLDER}/extra`]: { link: outside },
      [`${FOLDER}/updates`]: { link: climbing },
      "etc/modules": { link: `${climbing}/modules` },
      "var/lib/kmodtrim": { link: `${outside}/state` },
    });
    const before = await dumpTree(outside);
    expect((await prune(root, KEEP)).kernels[0].keep.map(({ name }) => name)).toEqual(["kept", "deep"]);
    expect(await dumpTree(outside)).toBe(before);
    expect(existsSync(join(root, outside, "state/selection.json"))).toBe(true);
  });

  test("through .. in a tar", async () => {
    const root = await packagedRoot(MODULES);
    const tar = await packed(root);
    await sh(
      `tar -C "$1" -P -rf "$2" --transform "s|.*|$3/../../../../../x.ko|" var/lib/dpkg/status`,
      root,
      tar,
      FOLDER,
    );
    const { warnings } = await prune(tar, { ...KEEP, output: tar });
    expect(warnings).toEqual([expect.stringContaining("lies outside the image")]);
    expect(await must("tar", ["-Ptf", tar])).toContain("/../x.ko");
  });
});

describe("a large tar, whose output is begun before the plan", () => {
  const large = async (order) => {
    const [root, folder] = [await packagedRoot(MODULES, { files: { "etc/early": "old" } }), scratch()];
    await sh(`cd "$1"; mkdir opt; head -c 17M /dev/urandom >opt/large; tar -cf "$2/in" ${order}`, root, folder);
    return (name) => join(folder, name);
  };

  test.for([
    ["etc opt usr lib var", (image) => image.remove(FOLDER)],
    ["etc opt usr lib var", (image) => image.write("/etc/early", "longer".repeat(200))],
    ["etc opt usr lib var", (image) => image.remove("/opt")],
    ["etc opt usr lib var", () => {}],
    ["opt etc usr lib var", (image) => image.remove("/opt")],
    ["usr lib var etc opt", (image) => image.remove(FOLDER)],
  ])("in the order %s gets the bytes that a compressed output gets (%#)", async ([order, change]) => {
    const at = await large(order);
    vi.stubEnv("SOURCE_DATE_EPOCH", "1700000000");
    onTestFinished(() => vi.unstubAllEnvs());
    for (const name of ["out", "out.zst"]) await editImage(at("in"), at(name), change);
    expect(await sh(`cd "$1"; zstd -dc out.zst | cmp - out; ls -A`, at(""))).toBe("in\nout\nout.zst\n");
  });

  test("leaves nothing after a refusal", async () => {
    const at = await large("etc opt usr lib var");
    await expect(prune(at("in"), { keep: ["nonesuch"], output: at("out") })).rejects.toFailWith("nonesuch");
    expect(await must("ls", ["-A", at("")])).toBe("in\n");
  });
});
