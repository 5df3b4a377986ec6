import { existsSync, readdirSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { Refusal, UsageError } from "../support/errors.ts";
import { byText, decodePasted, meaningfulLines } from "../support/text.ts";
import { readUserFile } from "../support/user-file.ts";
import { parseIni, type Setting } from "../syntax/ini.ts";
import { type PartitionDefinition, partitionDefinition } from "../syntax/repart.ts";

/** What the definitions in the folders of `--repart` say. */
export function readDefinitions(folders: readonly string[]): PartitionDefinition[] {
  return folders.flatMap((folder) => {
    if (folder === "") throw new UsageError("--repart is empty", "name a folder, or leave it out");
    const definitions = (statSync(folder).isDirectory() ? confFiles(folder) : [folder]).flatMap(definitionIn);
    if (definitions.length > 0) return definitions;
    throw new Refusal("bad-input", `--repart ${folder} defines no partition`, NAME_THE_FOLDER);
  });
}

const NAME_THE_FOLDER = "name the folder that has systemd-repart's .conf files, such as mkosi.repart";

function confFiles(folder: string): string[] {
  const names = readdirSync(folder).filter((name) => name.endsWith(".conf") && !name.startsWith("."));
  return names.sort(byText).map((name) => join(folder, name));
}

/** None for a file that is empty or a link to /dev/null, which is how one is switched off. */
function definitionIn(path: string): PartitionDefinition[] {
  const dropIns = existsSync(`${path}.d`) ? confFiles(`${path}.d`) : [];
  const files = [path, ...dropIns].map((each) => ({ path: each, text: decodePasted(readUserFile(each)) }));
  if (files.every(({ text }) => meaningfulLines(text, "#;").length === 0)) return [];
  const settings: Setting[] = files.flatMap(parseIni);
  const definition = partitionDefinition(basename(path), settings);
  if (definition.settings.type) return [definition];
  throw new Refusal("bad-input", `${path} has no Type= under [Partition]`, `mend it, or ${NAME_THE_FOLDER}`);
}

/** A file that is given again takes the place of what it said before. */
export function mergeDefinitions(
  stored: readonly PartitionDefinition[],
  given: readonly PartitionDefinition[],
): PartitionDefinition[] {
  const all = [...stored.filter(({ from }) => !given.some((each) => each.from === from)), ...given];
  const distinct = new Map(all.map((each) => [JSON.stringify(each), each]));
  return [...distinct].sort(([a], [b]) => byText(a, b)).map(([, each]) => each);
}

/** A command line on one line. A path in its place would pass for a line that asks for nothing. */
export function checkedCommandLine(text: string): string {
  const line = text.trim().replace(/\s+/g, " ");
  if (line === "") throw new UsageError("--cmdline is empty", "give the kernel's parameters, or leave it out");
  if (/^(@|\.{0,2}\/)[^\s=]*$|^-$/.test(line) || (/^[^\s=]*[./][^\s=]*$/.test(line) && existsSync(line)))
    throw new UsageError(`--cmdline takes the parameters, and ${line} names a file`, 'give --cmdline "$(cat FILE)"');
  return line;
}
