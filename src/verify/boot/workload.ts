import { Refusal } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import { decodeText } from "../../support/text.ts";
import { readUserFile } from "../../support/user-file.ts";

/** The file for `--run`, as the guest can run it: a script saved on Windows would fail there for its line ends alone. */
export function readWorkload(path: string): Buffer {
  const bytes = readUserFile(path, LIMITS.databaseBytes);
  const head = bytes.toString("latin1", 0, 4);
  // A script with a zero byte carries an archive.
  if (head === "\x7fELF" || (head.startsWith("#!") && bytes.includes(0))) return bytes;
  const text = decodeText(bytes).trimStart();
  if (text === "") throw new Refusal("bad-input", `${path} is empty`, "give --run a script with the commands to try");
  return Buffer.from(text.startsWith("#!") ? text : `#!/bin/sh\n${text}`);
}
