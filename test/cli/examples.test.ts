import { readdirSync } from "node:fs";
import { basename, join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { parser } from "../../src/cli/parts/command.ts";
import { withOptionalValues } from "../../src/cli/parts/flags.ts";
import { record } from "../support/cves.ts";
import { buildDeb, packagedRoot } from "../support/dpkg.ts";
import { KMODTRIM, succeed } from "../support/kmodtrim.ts";
import { checkout, copyOf, must, scratch, sh } from "../support/system.ts";
import { put, VERSION } from "../support/tree.ts";

/** Examples that need a guest, a kernel's headers or a running device, or that would touch this machine. */
const ONLY_PARSED = [/^kmodtrim (boot|emlog) /, /^kmodtrim capture >/, / (\/|--live|--load|--unload)( |$)/];

const MODULES = {
  "kernel/fs/ext4.ko": { depends: ["jbd2"] },
  "kernel/fs/jbd2.ko": {},
  "kernel/fs/vfat.ko": { alias: "fs-vfat" },
  "kernel/net/bridge.ko": {},
};
const FILES = readdirSync(join(checkout, "src/cli/commands")).map((file) => basename(file, ".ts"));
let sample: string;

beforeAll(async () => {
  const [root, folder] = [await packagedRoot(MODULES), scratch()];
  const edit = (tree) => must("cp", ["-a", join(root, "usr/lib"), tree]);
  put(folder, {
    "lsmod.txt": "ext4\n",
    "vulns/cve/published/2026/CVE-2026-1000.json": record(["net/bridge.c"]),
    "debian/control": "Source: canlogger\n\nPackage: canlogger\n",
    "bin/kmodtrim": { link: KMODTRIM },
    "bin/limopack": { link: join(checkout, "dist/limopack.cjs") },
  });
  await sh(
    `cd "$1"; mv "$2" kernel.deb; mv "$3" rootfs; tar -C rootfs -cf rootfs.tar .
    bin/kmodtrim prune rootfs.tar --lsmod lsmod.txt -o pruned.tar --lock kmodtrim.lock; cp kmodtrim.lock old.lock
    bin/kmodtrim add bridge --root rootfs`,
    folder,
    await buildDeb(`linux-image-${VERSION}`, "1", {}, { edit }),
    root,
  );
  sample = folder;
});

/** The command lines that a help text ends with. */
function examplesOf(help) {
  expect(help).toMatch(/\n\nExamples:(\n {2}# \S.*\.\n {2}\w.{1,76}\n)+$/);
  return help.split("\nExamples:\n")[1].match(/(?<=^ {2})\w.*/gm);
}

/** Each runs in its own copy of the sample folder, where the default root is not this machine's. */
async function runAll(lines) {
  for (const line of lines.filter((each) => !ONLY_PARSED.some((pattern) => pattern.test(each)))) {
    const cwd = await copyOf(sample);
    const env = {
      PATH: `${cwd}/bin:${process.env.PATH}:/usr/sbin:/sbin`,
      DPKG_ROOT: join(cwd, "rootfs"),
      XDG_CACHE_HOME: cwd,
    };
    await must("sh", ["-ec", line], { cwd, env });
  }
}

test.each(FILES)("the help of %s ends with examples that parse, and that run", async (file) => {
  const [command] = Object.values(await import(`../../src/cli/commands/${file}.ts`));
  const [name] = command.command.split(" ");
  const lines = examplesOf(await succeed([name, "--help"]));
  const parsed = [];
  for (const line of lines) {
    const words = (await sh(`printf '%s\\n' ${/\bkmodtrim ([^|<>;&]*)/.exec(line)[1]}`)).trimEnd().split("\n");
    const handler = () => void parsed.push(line);
    await parser("kmodtrim", withOptionalValues(words))
      .command({ ...command, handler })
      .parseAsync();
  }
  expect(parsed).toEqual(lines);
  await runAll(lines);
});

test.each(["kmodtrim", "limopack"])("the help of %s itself ends with examples that run", async (program) => {
  await runAll(examplesOf(await must(join(sample, "bin", program), ["--help"])));
});
