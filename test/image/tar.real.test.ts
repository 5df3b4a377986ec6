import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { prune } from "../../src/index.ts";
import { packagedRoot } from "../support/dpkg.ts";
import { LSMOD, succeed } from "../support/kmodtrim.ts";
import { checkout, fixture, must, scratch, sh } from "../support/system.ts";
import { dumpTree } from "../support/tree.ts";
import { expectCompressionKept, expectDamageRefused, FOLDER, KEEP, LONG, MODULES, packed } from "./tars.ts";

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

test.for(["zstd", "bzip2"])("%s is told from content, kept, and reproducible, in a file or a pipe", (packer) =>
  expectCompressionKept(packer),
);

test("a tar cut in its zstd is refused, and the output stays as it was", () =>
  expectDamageRefused("zstd", (bytes) => bytes.subarray(0, -40), "damaged or truncated"));

test("the output's ending picks its compression", async () => {
  const tar = await packed(await packagedRoot(MODULES));
  await prune(tar, { ...KEEP, output: `${tar}.zst` });
  await prune(`${tar}.zst`, { output: `${tar}.plain.tar` });
  expect(await sh(`zstd -dc "$1.zst" | cmp - "$1.plain.tar" && echo same`, tar)).toBe("same\n");
});
