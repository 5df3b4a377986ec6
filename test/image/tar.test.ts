import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { packagedRoot } from "../support/dpkg.ts";
import { KMODTRIM, kmodtrim, LSMOD, succeed } from "../support/kmodtrim.ts";
import { checkout, fixture, must, scratch, sh } from "../support/system.ts";
import { dumpTree, put, VERSION } from "../support/tree.ts";

const LONG = `kernel/${"long-folder/".repeat(9)}deep.ko`;
const MODULES = {
  "kernel/a/gone.ko": {},
  "kernel/kept.ko": { depends: ["deep"] },
  [LONG]: {},
  [LONG.replace("deep", "far")]: {},
};
const KEEP = { keep: ["kept"] };
const FOLDER = `usr/lib/modules/${VERSION}`;

/** A root with everything that a rewrite could lose. ustar has no room for some of it. */
async function awkwardRoot(isUstar = false) {
  const root = await packagedRoot(MODULES);
  await sh(
    `cd "$1"; mkdir -p dev opt zz
    mknod dev/null c 1 3; mkfifo dev/pipe
    echo cap >opt/ping; chown 12:34 opt/ping; chmod 4750 opt/ping
    echo latin >"opt/caf$(printf '\\351')"
    ln "$2/kernel/a/gone.ko" "zz/first$(printf '\\351')"; ln "$2/kernel/a/gone.ko" zz/second
    ln var/lib/dpkg/status var/lib/dpkg/status-old
    ln "$2/kernel/kept.ko" opt/kept
    if [ "$3" = false ]; then
      setcap cap_net_raw+ep opt/ping; setfattr -n user.bytes -v 0x00ff0a80 "$2/kernel/a/gone.ko"
      chown 3000000:3000001 opt/caf*
      ln "$2/$4" "zz/$(printf 'n%.0s' $(seq 150))"; ln "$2/$4" zz/o
      for at in $(seq 30); do echo data | dd of=opt/sparse bs=64k seek=$((at * 2)) status=none; done
    fi`,
    root,
    FOLDER,
    String(isUstar),
    LONG.replace("deep", "far"),
  );
  return root;
}

const dumpAll = async (root) =>
  (await dumpTree(root)) +
  (await sh(
    `cd "$1"; find . -type f -printf '%p %n\\n' | sort; find . -print0 | sort -z | xargs -0 getfattr -h -d -m - -e hex`,
    root,
  ));

async function unpacked(tar) {
  const folder = join(scratch(), "root");
  await sh(
    `mkdir "$1"; tar -C "$1" --xattrs --xattrs-include='*' --numeric-owner -xf "$2" 2>&1 | { ! grep .; }`,
    folder,
    tar,
  );
  return folder;
}

async function packed(root, flags = "", members = ".") {
  const tar = join(scratch(), "root.tar");
  await sh(`cd "$1"; tar --sort=name ${flags} -cf "$2" ${members}`, root, tar);
  return tar;
}

describe("a pruned tar unpacks to the same tree as the pruned folder", () => {
  test.each([
    ["--format=ustar", "."],
    ["--format=gnu --sparse", "."],
    ["--format=gnu --sparse --label=volume", "*"],
    ["--format=pax --xattrs --xattrs-include='*' --sparse --pax-option=comment=global", "."],
    ["--format=pax --xattrs --xattrs-include='*' --sparse-version=0.1", "*"],
  ])("tar %s %s", async (flags, members) => {
    const tar = await packed(await awkwardRoot(flags.includes("ustar")), flags, members);
    const expected = await unpacked(tar);
    await prune(expected, KEEP);
    const { kernels } = await prune(tar, { ...KEEP, output: `${tar}.out` });
    expect(kernels[0].remove.map(({ name }) => name)).toEqual(["gone", "far"]);
    expect(await dumpAll(await unpacked(`${tar}.out`))).toBe(await dumpAll(expected));
    const names = (await must("tar", ["-tf", `${tar}.out`])).trim().split("\n");
    expect(new Set(names).size).toBe(names.length);
    expect(names.filter((name) => name.startsWith("./"))).toHaveLength(members === "." ? names.length : 0);

    await prune(`${tar}.out`, { output: `${tar}.again` });
    expect(readFileSync(`${tar}.again`).equals(readFileSync(`${tar}.out`))).toBe(true);
  });
});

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
  test.each(["gzip", "xz", "zstd", "bzip2", "cat"])(
    "%s is told from content, kept, and reproducible, in a file or a pipe",
    async (packer) => {
      const tar = await packed(await packagedRoot(MODULES));
      await sh(
        `export SOURCE_DATE_EPOCH=1700000000; "$1" <"$2" >"$2.in"
      "$3" prune "$2.in" --keep kept -o "$2.file"
      sleep 1; cat "$2.in" | "$3" prune - --keep kept --json 2>"$2.json" | cat >"$2.pipe"
      cmp "$2.file" "$2.pipe"; cmp -n 2 "$2.in" "$2.pipe"`,
        packer,
        tar,
        KMODTRIM,
      );
      expect(JSON.parse(readFileSync(`${tar}.json`, "utf8")).outcome).toBe("pruned");
      expect(await must("tar", ["--utc", "--full-time", "-tvf", `${tar}.pipe`])).toMatch(
        /2023-11-14 22:13:20 .*modules\.dep\n/,
      );
    },
  );

  test("the output's ending picks its compression", async () => {
    const tar = await packed(await packagedRoot(MODULES));
    await prune(tar, { ...KEEP, output: `${tar}.zst` });
    await prune(`${tar}.zst`, { output: `${tar}.plain.tar` });
    expect(await sh(`zstd -dc "$1.zst" | cmp - "$1.plain.tar" && echo same`, tar)).toBe("same\n");
  });
});

describe("a damaged tar", () => {
  const firstEnd = (bytes) => bytes.findLastIndex((byte) => byte !== 0);
  test.each([
    ["cut inside a member", "cat", (bytes) => bytes.subarray(0, firstEnd(bytes) - 1), "damaged or truncated"],
    [
      "cut between members",
      "cat",
      (bytes) => bytes.subarray(0, Math.ceil(firstEnd(bytes) / 512) * 512),
      "before its end mark",
    ],
    ["with a bad header", "cat", (bytes) => bytes.fill("x", 520, 530), "header is not valid"],
    ["followed by another", "cat", (bytes) => Buffer.concat([bytes, bytes]), "--concatenate"],
    ["cut in its gzip", "gzip", (bytes) => bytes.subarray(0, -4), "damaged or truncated"],
    ["cut in its zstd", "zstd", (bytes) => bytes.subarray(0, -40), "damaged or truncated"],
    ["empty", "cat", () => "", "is empty"],
    ["that is none", "cat", () => "hello\n".repeat(400), "no format that kmodtrim reads"],
  ])("%s is refused, and the output stays as it was", async (_, packer, damage, message) => {
    const folder = scratch();
    const [input, output] = [join(folder, "in"), join(folder, "out")];
    await sh(`"$1" <"$2" >"$3"; echo old >"$4"`, packer, await packed(await packagedRoot(MODULES)), input, output);
    writeFileSync(input, damage(readFileSync(input)));
    const result = await kmodtrim(["prune", input, "--keep", "kept", "-o", output], { env: { TMPDIR: folder } });
    expect(result).toMatchObject({ status: 1, stderr: expect.stringContaining(message) });
    expect([readdirSync(folder), readFileSync(output, "utf8")]).toEqual([["in", "out"], "old\n"]);
  });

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

test("the real root's tar prunes with no root rights, in under 200 MB, to what the folder gives", async () => {
  const folder = scratch();
  const real = await fixture("debian12");
  await sh(
    `cd "$1"; cp -r "$2"/{dist,templates,package.json} "$3" .; cp "$4" node; chmod -R a+rwX .`,
    folder,
    checkout,
    LSMOD,
    process.execPath,
  );
  const asNobody =
    "setpriv --reuid=nobody --regid=nogroup --clear-groups env PATH=/usr/bin:/bin time -f %M -o peak ./node dist/kmodtrim.cjs";
  await sh(`cd "$1"; cat "$2/root.tar" | ${asNobody} prune - --lsmod q35-lsmod.txt -o out.tar`, folder, real);
  expect(Number(readFileSync(join(folder, "peak"), "utf8"))).toBeLessThan(200_000);

  const listing = async (tar) =>
    (await must("tar", ["--xattrs", "--xattrs-include=*", "--numeric-owner", "-tvvf", tar]))
      .replace(/ +/g, " ")
      .split("\n");
  const [before, after] = [await listing(join(real, "root.tar")), await listing(join(folder, "out.tar"))];
  const isOurs = (line) =>
    /lib\/modules\/.|lib\/kmodtrim|dpkg\/(status$|info\/linux-image-6.*(list|md5sums)$)/.test(line);
  expect(after.filter((line) => !isOurs(line))).toEqual(before.filter((line) => !isOurs(line)));
  expect(after).toContainEqual(expect.stringContaining("security.capability"));
  const expected = await succeed(["plan", join(real, "root"), "--lsmod", LSMOD, "--list"]);
  expect(after.flatMap((line) => /kernel\/.*\.ko$/.exec(line) ?? []).sort()).toEqual(expected.trim().split("\n"));
});
