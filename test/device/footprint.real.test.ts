import { lstatSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { expect, test } from "vitest";
import { OPENS_COMMAND, parseShell } from "../../src/syntax/shell/parse.ts";
import { emlog, kdirOf } from "../emlog/roots.ts";
import { LSMOD, realRoot, succeed } from "../support/kmodtrim.ts";
import { must, sh } from "../support/system.ts";
import { essentialPrograms } from "./essential.ts";

const filesOf = async (root) => (await sh(`cd "$1"; find . -type f -printf '%P\\n'`, root)).trimEnd().split("\n");

const SHELL_WORDS =
  `{ } [ : . break case cd command continue do done echo else esac eval exec exit export fi for function kill
  printf pwd read return set shift then trap true umask unset`.split(/\s+/);

/** The programs that shell scripts call by name, which are all that they name and don't define. */
function programsOf(scripts) {
  const commands = scripts.flatMap((text) => parseShell(text)).map(({ words }) => words);
  const defined = commands.flatMap(([first, name]) => (first === "function" ? name : []));
  const called = commands.flatMap((words) => {
    const [first, ...rest] = words.slice(words.findIndex((word) => !OPENS_COMMAND.test(word) && !/^\w+=/.test(word)));
    return first === "xargs" ? [first, rest.find((word) => /^[a-z]/.test(word))] : first;
  });
  const named = called.filter((word) => /^[a-z][\w-]*$/.test(word));
  return [...new Set(named)].filter((name) => !defined.includes(name) && !SHELL_WORDS.includes(name));
}

test("all that a device gains is under 300 KiB, and needs only Essential packages, apt and kmod", async () => {
  const root = await realRoot();
  const stock = new Set(await filesOf(root));
  await succeed(["prune", root, "--lsmod", LSMOD]);
  await emlog(root, { kdir: await kdirOf(), log: ["/var/log/app:64"] });
  await succeed(["hook", "enable", "--filter", "--watch", "--root", root]);
  await succeed(["prune", root, "--mode", "block"]);
  const added = (await filesOf(root)).filter((path) => !stock.has(path) && path !== "var/lib/dpkg/status-old");
  const sizes = Object.fromEntries(added.map((path) => [path, lstatSync(join(root, path)).size]));
  expect(
    Object.values(sizes).reduce((sum, size) => sum + size),
    JSON.stringify(sizes),
  ).toBeLessThan(300 * 1024);

  const startingWith = (pattern) => added.filter((path) => pattern.test(readFileSync(join(root, path), "latin1")));
  expect(startingWith(/^#!(?!\/bin\/sh\n)/)).toEqual([]);
  const scripts = startingWith(/^(#!|# shellcheck)/).map((path) => readFileSync(join(root, path), "utf8"));
  const available = [...(await essentialPrograms("debian12")), ...added].map((path) => basename(path));
  const programs = programsOf(scripts);
  expect(programs).toEqual(expect.arrayContaining(["depmod", "md5sum", "mkemlog", "logger"]));
  // The watch calls udevadm only where udev is running.
  expect(programs.filter((name) => !available.includes(name))).toEqual(["udevadm"]);

  const binaries = startingWith(/^.ELF/).map((path) => join(root, path));
  expect(binaries.map((path) => basename(path))).toContain("nbcat");
  const libraries = (await must("readelf", ["-d", ...binaries])).match(/(?<=Shared library: \[)[^\]]+/g) ?? [];
  expect(libraries.filter((name) => name !== "libc.so.6")).toEqual([]);
});
