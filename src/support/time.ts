import { UsageError } from "./errors.ts";

/** SOURCE_DATE_EPOCH, when the build asks to be reproducible. */
export function sourceDateEpoch(): number | undefined {
  const epoch = process.env.SOURCE_DATE_EPOCH;
  if (!epoch) return undefined;
  if (!/^\d{1,10}$/.test(epoch))
    throw new UsageError(`SOURCE_DATE_EPOCH is "${epoch}"`, "set it to seconds since 1970");
  return Number(epoch);
}

/** The time, in seconds, that new and rewritten files get. */
export function changeTime(usual?: number): number {
  return sourceDateEpoch() ?? usual ?? Math.floor(Date.now() / 1000);
}
