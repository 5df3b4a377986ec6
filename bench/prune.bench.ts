import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, test } from "vitest";
import { KMODTRIM, LSMOD, planJson } from "../test/support/kmodtrim.ts";
import { fixture, scratch, sh } from "../test/support/system.ts";
import { compare, word } from "./measure.ts";

const NODE = word(process.execPath);
const OURS = `${NODE} ${word(KMODTRIM)}`;
const prune = (args) => `${OURS} prune ${args} --lsmod ${word(LSMOD)}`;
let real;
let version;
let memory;

beforeAll(async () => {
  const folder = await fixture("debian12");
  real = word(folder);
  const [kernel] = (await planJson(join(folder, "root"), "--lsmod", LSMOD)).kernels;
  version = kernel.version;
  process.chdir(scratch());
  // The baselines are told what to remove, which is the part that they can't do.
  writeFileSync("members", kernel.remove.map(({ path }) => `./usr/lib/modules/${version}/${path}\n`).join(""));
  writeFileSync("keep", kernel.keep.map(({ path }) => `! -name ${path.split("/").at(-1)}\n`).join(""));
  memory = mkdtempSync("/dev/shm/kmodtrim-bench-");
  return () => rmSync(memory, { recursive: true });
});

const PLACES = [
  ["on the disk", () => process.cwd()],
  ["on a tmpfs", () => memory],
];

test.for(PLACES)("tar %s", ([place, folder]) => {
  const out = word(join(folder(), "out.tar"));
  const job = `prune the tar, with the output ${place}`;
  const prepare = `rm -f ${out}; [ -f in.tar ] || cp ${real}/root.tar in.tar; cat in.tar >/dev/null`;
  const ours = prune(`in.tar -o ${out}`);
  const baseline = `tar --delete -T members <in.tar >${out}; sync ${out}`;
  compare({ job, prepare, ours, baseline, beside: "tar --delete and sync", target: 1, rounds: 9 });
  compare({ job, prepare, ours, baseline: `cat in.tar >${out}; sync ${out}`, beside: "cat and sync" });
  rmSync(join(folder(), "out.tar"));
});

test.for(PLACES)("directory %s", ([place, parent]) => {
  const root = word(join(parent(), "root"));
  const modules = `usr/lib/modules/${version}`;
  const folder = `${root}/${modules}`;
  compare({
    job: `prune the directory ${place}`,
    // The modules are real copies, so that removing them frees their blocks.
    prepare: `[ -d ${root} ] || cp -a ${real}/root ${root}
      rm -rf ${folder} ${root}/var/lib/{dpkg,kmodtrim}
      cp -a ${real}/root/${modules} ${folder}; cp -a ${real}/root/var/lib/dpkg ${root}/var/lib`,
    ours: prune(root),
    baseline: `find ${folder} -name '*.ko' $(<keep) -delete; depmod -b ${root} ${version}; sync ${folder}/modules.* ${folder}`,
    beside: "find -delete, depmod and sync",
    target: place === "on the disk" ? 1.2 : undefined,
    rounds: 9,
  });
});

test("add", async () => {
  await sh(`rm -rf root; mkdir -p root/lib; cp -al ${real}/root/usr/lib/modules root/lib`);
  compare({
    job: "add",
    ours: `${OURS} add vfat --root root`,
    baseline: `${NODE} -e 0`,
    beside: "node -e 0",
    target: 2,
    rounds: 41,
  });
});

test("tar.zst", async () => {
  await sh(`zstd -qf ${real}/root.tar -o in.tar.zst`);
  compare({
    job: "prune the .tar.zst",
    prepare: "rm -f out.tar.zst",
    ours: prune("in.tar.zst -o out.tar.zst"),
    baseline: "zstd -dc in.tar.zst | zstd >out.tar.zst; sync out.tar.zst",
    beside: "zstd -d | zstd and sync",
    target: 1.2,
  });
});

test("memory and growth", async () => {
  await sh(`cp ${real}/root.tar big.tar; chmod u+w big.tar
    for copy in $(seq 9); do tar -C ${real}/root --transform "s|^[.]|./srv/$copy|S" -cf copy.tar .; tar -Af big.tar copy.tar; done; rm copy.tar`);
  compare({
    job: "prune a tar with ten times the entries and bytes",
    prepare: `rm -f out.tar; cat big.tar ${real}/root.tar >/dev/null`,
    ours: prune("big.tar -o out.tar"),
    baseline: prune(`${real}/root.tar -o out.tar`),
    beside: "the root's own",
    target: 12,
    rounds: 3,
  });
  const peak = "command time -f %M -o peak";
  for (const [job, script] of [
    ["the tar, from a file (target 150)", `${peak} ${prune(`${real}/root.tar -o out.tar`)}`],
    ["the tar, through pipes (target 150)", `cat ${real}/root.tar | ${peak} ${prune("-")} | cat >/dev/null`],
    ["ten times the entries and bytes", `${peak} ${prune("big.tar -o out.tar")}`],
    [
      "ten times the bytes alone",
      `rm big.tar out.tar; truncate -s 6600M zeros; cp ${real}/root.tar big.tar; tar -rf big.tar zeros; ${peak} ${prune("big.tar -o out.tar")}`,
    ],
  ]) {
    await sh(script);
    console.log(`peak memory for ${job}: ${Math.round((Number(readFileSync("peak", "utf8")) * 1024) / 1e6)} MB`);
  }
});
