// What kmodtrim plans for an image that has one trial's packages and configuration, and no others.
import { execFileSync } from "node:child_process";
import {
  linkSync,
  lstatSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { idleListOf } from "./guest.js";

const KMODTRIM = join(import.meta.dirname, "../../dist/kmodtrim.cjs");
const run = (command, ...args) => execFileSync(command, args, { encoding: "utf8", stdio: "pipe", maxBuffer: 2 ** 28 });
const stat = (path) => lstatSync(path, { throwIfNoEntry: false });

export function planTrial(base, work, { packages, files = {}, start = "" }) {
  const [whole, root] = [join(work, "root"), join(work, "planned")];
  const borrow = (path) => {
    if (stat(root + path) || stat(whole + path)?.isDirectory() !== false) return;
    mkdirSync(dirname(root + path), { recursive: true });
    linkSync(whole + path, root + path);
  };
  rmSync(root, { recursive: true, force: true });
  run("cp", "-a", ...(stat(base).dev === stat(work).dev ? ["-l"] : []), base, root);

  const paths = run("dpkg-query", `--root=${whole}`, "-L", ...withDependencies(whole, base, packages)).split("\n");
  for (const path of paths.filter((one) => one.startsWith("/") && !/^\/usr\/share\/(doc|man|locale)\//.test(one)))
    borrow(path);
  // A package makes some of its configuration when it is installed, and doesn't list that.
  for (const folder of paths.filter((one) => /^\/etc\/[^/]+$/.test(one) && !stat(base + one))) {
    if (stat(whole + folder)?.isDirectory())
      for (const name of readdirSync(whole + folder)) borrow(`${folder}/${name}`);
  }
  const names = new Set(paths.map((path) => basename(path)));
  for (const folder of ["/etc/systemd/system", "/etc/rcS.d", "/etc/rc2.d"]) {
    for (const path of readdirSync(whole + folder, { recursive: true }).map((name) => `${folder}/${name}`))
      if (stat(whole + path).isSymbolicLink() && names.has(basename(readlinkSync(whole + path)))) borrow(path);
  }
  for (const [path, text] of Object.entries({ ...files, "/etc/rc.local": `#!/bin/sh\n${start}` })) {
    mkdirSync(dirname(root + path), { recursive: true });
    // The file that is there is shared with another root.
    rmSync(root + path, { force: true });
    writeFileSync(root + path, text, { mode: text.startsWith("#!") ? 0o755 : 0o644 });
  }

  const plan = JSON.parse(run(KMODTRIM, "plan", root, "--json", "--lsmod", idleListOf(work)));
  rmSync(root, { recursive: true });
  return { kept: plan.kernels[0].keep.map(({ name }) => name), warnings: plan.warnings };
}

function withDependencies(whole, base, packages) {
  const [all, had] = [installedIn(whole), installedIn(base)];
  const found = new Set(packages);
  for (const name of found) {
    for (const choices of all.get(name)) {
      const chosen = choices.some((one) => had.has(one)) ? undefined : choices.find((one) => all.has(one));
      if (chosen) found.add(chosen);
    }
  }
  return found;
}

/** Each installed package, with the choices for each of its dependencies. */
export function installedIn(root) {
  const records = readFileSync(join(root, "var/lib/dpkg/status"), "utf8").trim().split("\n\n");
  return new Map(
    records.map((record) => [
      /^Package: (.*)/m.exec(record)[1],
      [...record.matchAll(/^(?:Pre-)?Depends: (.*)/gm)]
        .flatMap(([, list]) => list.split(", "))
        .map((one) => one.split(" | ").map((choice) => choice.replace(/[ :].*/, ""))),
    ]),
  );
}
