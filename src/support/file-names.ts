import { isUtf8 } from "node:buffer";

// A file name is bytes. One that isn't UTF-8 is held with each high byte as a lone surrogate, so it survives.
const ESCAPED_BYTE = /[\udc80-\udcff]/u;

export function decodeName(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes
    .toString("latin1")
    .replace(/[\x80-\xff]+/g, (high, at: number) => decodeRun(bytes.subarray(at, at + high.length)));
}

function decodeRun(run: Buffer): string {
  return isUtf8(run) ? run.toString() : Array.from(run, (byte) => String.fromCharCode(0xdc00 + byte)).join("");
}

export function encodeName(name: string): Buffer {
  if (!ESCAPED_BYTE.test(name)) return Buffer.from(name);
  return Buffer.concat(
    Array.from(name, (char) => (ESCAPED_BYTE.test(char) ? Buffer.of(char.charCodeAt(0) - 0xdc00) : Buffer.from(char))),
  );
}

/** A decoded name in the form that node:fs takes. */
export function fsPath(name: string): string | Buffer {
  return ESCAPED_BYTE.test(name) ? encodeName(name) : name;
}

/** For clean absolute paths only, where these are much quicker than node:path. */
export function parentOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/")) || "/";
}

export function baseName(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

export function childOf(folder: string, name: string): string {
  return folder === "/" ? `/${name}` : `${folder}/${name}`;
}
