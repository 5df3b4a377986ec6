import { version } from "../../../package.json";
import { throughCache } from "../../support/cache.ts";
import type { Warn } from "../../support/warnings.ts";
import { fingerprintOf, isFolder } from "./archive.ts";

/** Raise it with any change to what a reader finds. */
const FOLDER = "cves-1";

type Kind = "records" | "kernel" | "stock" | "symbols" | "source";

/** Plain data that takes long to read. */
export async function remember<T>(
  kind: Kind,
  inputs: readonly (Buffer | string)[],
  read: () => Promise<T>,
  warn: Warn,
): Promise<T> {
  const build = async (): Promise<Buffer> => Buffer.from(JSON.stringify(await read()));
  const onUnstored = (rest: string): void => warn("cves-not-cached", `what was read from the ${kind} ${rest}`);
  return JSON.parse((await throughCache(`${FOLDER}/${kind}`, [version, ...inputs], build, onUnstored)).toString());
}

/** The same for what is read from some paths. Nothing short of reading shows that a folder changed, so none is cached. */
export async function rememberFiles<T>(
  kind: Kind,
  paths: readonly string[],
  read: () => Promise<T>,
  warn: Warn,
  settings: readonly string[] = [],
): Promise<T> {
  if (paths.some(isFolder)) return read();
  return remember(kind, [...settings, ...(await Promise.all(paths.map(fingerprintOf)))], read, warn);
}
