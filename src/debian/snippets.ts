import { chmodSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { moduleName, namesOneModule } from "../modules/names.ts";
import { isPackageName } from "../selection/active/references.ts";
import { readAsset } from "../support/assets.ts";
import { Refusal, UsageError } from "../support/errors.ts";
import { quoted, sortedSet } from "../support/text.ts";

const SCRIPTS = ["postinst", "prerm", "postrm"];
const [BEGIN, END] = ["# BEGIN kmodtrim: run `kmodtrim snippets` again to change this", "# END kmodtrim"];
const BLOCK = /^# BEGIN kmodtrim\b.*?^# END kmodtrim\n/ms;

/**
 * Puts the claim on `modules` into a package's maintainer scripts, in a source package's `debian` folder or a
 * binary one's `DEBIAN`. Gives the files.
 */
export function writeSnippets(folder: string, modules: readonly string[], packageName?: string): string[] {
  const bad = modules.find((module) => !namesOneModule(module));
  if (bad !== undefined) throw new UsageError(`${quoted(bad)} is no module name`, "a claim takes no globs or aliases");
  if (packageName !== undefined && !isPackageName(packageName))
    throw new UsageError(`${quoted(packageName)} is no package name`);
  if (!existsSync(folder))
    throw new Refusal(
      "missing-file",
      `there is no folder ${folder}`,
      "run this in a source package, or name it with --dir",
    );

  const isSource = basename(resolve(folder)) !== "DEBIAN";
  const edits = SCRIPTS.map((script) => {
    const path = isSource ? sourceScript(folder, script, packageName) : join(folder, script);
    const snippet = readAsset(`templates/debian/${script}.sh`)
      .replace(/^# shellcheck.*\n/, "")
      .replace("@MODULES@", sortedSet(modules.map(moduleName)).join(" "));
    const old = existsSync(path)
      ? readFileSync(path, "latin1")
      : `#!/bin/sh\nset -e\n${isSource ? "\n#DEBHELPER#\n" : ""}`;
    return { path, text: withBlock(old, `${BEGIN}\n${snippet}${END}\n`, path) };
  });
  for (const { path, text } of edits) {
    writeFileSync(path, text, "latin1");
    chmodSync(path, 0o755);
  }
  return edits.map(({ path }) => path);
}

/** debhelper reads `PACKAGE.postinst`, or for the first package of debian/control plain `postinst`. */
function sourceScript(folder: string, script: string, packageName: string | undefined): string {
  const control = join(folder, "control");
  const packages = existsSync(control)
    ? Array.from(readFileSync(control, "utf8").matchAll(/^Package:\s*(\S+)/gim), (match) => match[1])
    : [];
  if (packageName !== undefined && packages.length > 0 && !packages.includes(packageName)) {
    throw new Refusal("unknown-name", `${control} has no package ${packageName}`, `it has ${packages.join(", ")}`);
  }
  const name = packageName ?? packages[0];
  const [plain, named] = [join(folder, script), join(folder, `${name}.${script}`)];
  return name === undefined || (name === packages[0] && existsSync(plain) && !existsSync(named)) ? plain : named;
}

/** The block goes first, ahead of any `exit` and of any prune that the script runs. */
function withBlock(script: string, block: string, path: string): string {
  if (BLOCK.test(script)) return script.replace(BLOCK, () => block);
  const [head] =
    /^#!.*\b(?:ba|da)?sh\b.*\n(?:(?:#(?!DEBHELPER#).*)?\n)*?set -[a-z]+\n|^#!.*\b(?:ba|da)?sh\b.*\n/.exec(script) ?? [];
  if (!head)
    throw new Refusal(
      "bad-input",
      `${path} is no shell script, so the claim can't go into it`,
      "have it run kmodtrim add",
    );
  return `${head}\n${block}${script.slice(head.length)}`;
}
