import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { decodeText, readUserFile } from "../../support/text.ts";

/** The file for `--run`, as the guest can run it: a script saved on Windows would fail there for its line ends alone. */
export function readWorkload(path: string): Buffer {
  const bytes = readUserFile(path, LIMITS.databaseBytes);
  const head = bytes.toString("latin1", 0, 4);
  // A script with a zero byte carries an archive.
  if (head === "\x7fELF" || (head.startsWith("#!") && bytes.includes(0))) return bytes;
  const text = decodeText(bytes).trimStart();
  if (text === "") throw new Refusal(`${path} is empty; give --run a script with the commands to try`);
  return Buffer.from(text.startsWith("#!") ? text : `#!/bin/sh\n${text}`);
}
