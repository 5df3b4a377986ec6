// Each command that a refusal prints is run as it stands, and must mend the image and harm nothing else.
import { readdirSync, readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { isSame, MODULES, made, readImage } from "../support/images.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { run, sh } from "../support/system.ts";
import { smallRoot } from "../support/tree.ts";

const MIB = 1 << 20;
const root = await smallRoot(MODULES);

const FILESYSTEM = 'mke2fs -q -t ext4 -d "$1" in 8M';
const DISK = `truncate -s 16M in; printf 'label: gpt\\n1MiB,10MiB\\n' | sfdisk -q in
  mke2fs -qF -t ext4 -E offset=${MIB} -d "$1" in 8M`;
const poke = (at) => `echo data | dd of=in bs=1 seek=${at} conv=notrunc`;
const debugfs = (file, ...requests) => `printf '%s\\n' '${requests.join("' '")}' | debugfs -wf- '${file}' >/dev/null`;
const inPartition = (...requests) => debugfs(`in?offset=${MIB}`, ...requests);
const UNREPLAYED = ["jo", "jw -b 8000 /dev/zero", "jc"];
const SHARED = ["write /etc/passwd a", "write /dev/null b", "copy_inode a b", "feature shared_blocks"];

const CASES = {
  "data after the last partition": `${DISK}; ${poke(13 * MIB)}`,
  "data on both sides of a backup GPT": `${DISK}; truncate -s 20M in; ${poke(13 * MIB)}; ${poke(18 * MIB)}`,
  "data after a partition's filesystem": `${DISK}; ${poke(10 * MIB)}`,
  "data after a filesystem": `${FILESYSTEM}; ${poke(10 * MIB)}`,
  "an unclean filesystem": `${FILESYSTEM}; ${debugfs("in", "ssv state 0")}`,
  "an unclean partition": `${DISK}; ${inPartition("ssv state 0")}`,
  "a journal to replay": `${FILESYSTEM}; ${debugfs("in", ...UNREPLAYED)}`,
  "a partition's journal to replay": `${DISK}; ${inPartition(...UNREPLAYED)}`,
  "shared blocks": `${FILESYSTEM}; ${debugfs("in", ...SHARED)}`,
  "a read-only filesystem": `${FILESYSTEM}; tune2fs -O read-only in`,
  "a partition with shared blocks": `${DISK}; ${inPartition(...SHARED)}`,
  "a read-only partition": `${DISK}; tune2fs -O read-only 'in?offset=${MIB}'`,
};

const prune = (at, name, options) =>
  kmodtrim(["prune", name, "--keep", "wanted", "--shrink", "1M", "-o", "out"], { cwd: at(""), ...options });

/** Runs the command at the end of a refusal on a terminal, as e2fsck wants one, and agrees to all that it asks. */
async function follow(at, { stderr }) {
  const [, command] = / with ((?:fallocate|truncate|e2fsck|tune2fs|part=).*)\n$/.exec(stderr) ?? [];
  expect(command, stderr).toBeDefined();
  const { status, stdout } = await run("script", ["-qec", command, "/dev/null"], { cwd: at(""), input: "a" });
  // e2fsck says by 1 that it mended something.
  expect(status, stdout).toBeLessThan(command.startsWith("e2fsck") ? 2 : 1);
}

/** The first MiB, and the backup GPT at the end of the 16th. */
const tables = (file) => sh('{ head -c 1M "$1"; head -c 16M "$1" | tail -c 16896; } | md5sum', file);

test.for(Object.entries(CASES))("the hint for %s mends that alone", async ([, recipe]) => {
  const name = "a disk's $(name)";
  const at = await made(`${recipe}; cp in "./$2"`, root, name);
  await follow(at, await prune(at, name));
  if (recipe.startsWith(DISK)) expect(await tables(at(name))).toBe(await tables(at("in")));
  expect(await prune(at, name)).toMatchObject({ status: 0 });
  expect(readdirSync(at(""))).toEqual([name, "in", "out"]);
});

// The command line takes no name that starts with a dash, but the library does.
test.for(["LABEL=root", "-y"])("%s is given as a path, as e2fsck would take it for something else", async (name) => {
  const at = await made(`${CASES["an unclean filesystem"]}; mv in "./$2"`, root, name);
  const before = process.cwd();
  process.chdir(at(""));
  onTestFinished(() => process.chdir(before));
  await expect(readImage(name, () => {})).rejects.toFailWith(` e2fsck -f ./${name}`);
});

const WAYS_IN = [
  ["in.gz", "gzip -k in"],
  ["-", ""],
  ["in?x", "cp in 'in?x'"],
  ["in\x1b", "cp in $'in\\e'"],
];

test.for(
  ["data after the last partition", "data after a filesystem", "an unclean partition"].flatMap((fault) =>
    WAYS_IN.map(([name, recipe]) => [fault, name, recipe]),
  ),
)("the hint for %s in %j works on a copy", async ([fault, name, recipe]) => {
  const at = await made(`${CASES[fault]}; cp in COPY; cp in before; ${recipe}`, root);
  const refused = await prune(at, name, { input: name === "-" ? readFileSync(at("in")) : undefined });
  expect(refused.stderr).toContain("save it, uncompressed, as a file COPY");
  await follow(at, refused);
  expect(await isSame(at("in"), at("before"))).toBe(true);
  expect(await prune(at, "COPY")).toMatchObject({ status: 0 });
});

test("fdisk mends a damaged GPT from its backup, as the hint says", async () => {
  const at = await made(`${DISK}; cp in sound; ${poke(1024 + 60)}`, root);
  expect((await prune(at, "in")).stderr).toContain("opening it with fdisk and writing it");
  await sh('echo w | fdisk "$1"', at("in"));
  expect(await isSame(at("in"), at("sound"))).toBe(true);
});
