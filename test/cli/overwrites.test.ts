import { dirname } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { KMODTRIM } from "../support/kmodtrim.ts";
import { run, sh } from "../support/system.ts";
import { dumpTree, smallRoot } from "../support/tree.ts";

let folder;
const typed = (line) => run("sh", ["-c", `"$0" "$1" ${line}`, process.execPath, KMODTRIM], { cwd: folder });

beforeAll(async () => {
  folder = dirname(await smallRoot({ "kernel/a.ko": {}, "kernel/b.ko": {} }, { files: { "etc/fstab": "#\n" } }));
  await sh(
    `cd "$1"; tar -C root -cf in.tar .; cp in.tar whole.tar; echo a >lsmod; echo 'lsmod = "lsmod"' >c.toml; echo x >key
    ln -s in.tar soft; ln lsmod hard; ln -s new dangling; ln -s . here`,
    folder,
  );
});

test.for([
  ["plan in.tar --keep a --report in.tar", "the image in.tar"],
  ["plan in.tar --keep a --report soft", "the image in.tar"],
  ["plan - --keep a --report in.tar <in.tar", "the image -"],
  ["plan root --keep a --report root/etc/fstab", "the image root"],
  ["plan in.tar --lsmod lsmod --report hard", "--lsmod lsmod"],
  ["prune in.tar --lsmod - -o lsmod <lsmod", "--lsmod -"],
  ["prune in.tar --config c.toml -o here/c.toml", "--config c.toml"],
  ["prune in.tar --config c.toml -o lsmod", "--lsmod /"],
  ["prune in.tar --keep a -o new --report dangling", "-o new"],
  ["prune in.tar --keep a --emlog --sign-key key -o key", "--sign-key key"],
  ["emlog in.tar --ko key -o key", "--ko key"],
  ["restore in.tar --from whole.tar -o whole.tar", "--from whole.tar"],
  ["boot in.tar --run key --save-profile key", "--run key"],
  ["boot in.tar --save-profile soft", "the image in.tar"],
])("%s is refused", async ([line, victim]) => {
  const before = await dumpTree(folder);
  expect(await typed(line)).toMatchObject({ status: 2, stderr: expect.stringContaining(`would overwrite ${victim}`) });
  expect(await dumpTree(folder)).toBe(before);
});

test("the output may be the image, and a report may replace an earlier one or go nowhere", async () => {
  await sh(`cd "$1"; cp in.tar own.tar; touch root/report.html`, folder);
  for (const line of [
    "prune own.tar --keep a -o here/own.tar --report /dev/null",
    "plan root --keep a --report root/report.html",
  ])
    expect(await typed(line)).toMatchObject({ status: 0 });
});

test.for(["plan - --lsmod -", "why - a --profile -", "prune - --dtb -"])("%s is a mistake of usage", async (line) => {
  expect(await typed(`${line} <in.tar`)).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("can't both come from standard input"),
  });
});
