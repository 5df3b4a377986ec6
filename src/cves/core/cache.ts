import { version } from "../../../package.json";
import { throughCache } from "../../support/cache.ts";
import type { Warn } from "../../support/warnings.ts";

/** Raise it with any change to what a reader finds. */
const FOLDER = "cves-1";

/** Plain data that takes long to read. */
export async function remember<T>(
  kind: "records" | "kernel" | "stock" | "symbols" | "source",
  inputs: readonly (Buffer | string)[],
  read: () => Promise<T>,
  warn: Warn,
): Promise<T> {
  const build = async (): Promise<Buffer> => Buffer.from(JSON.stringify(await read()));
  const onUnstored = (rest: string): void => warn("cves-not-cached", `what was read from the ${kind} ${rest}`);
  return JSON.parse((await throughCache(`${FOLDER}/${kind}`, [version, ...inputs], build, onUnstored)).toString());
}
