import { accessSync, constants, realpathSync, statSync, writeFileSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { replaceFile } from "../image/bytes/replace.ts";
import type { Decision } from "../plan/decide.ts";
import type { PlanResult } from "../plan/result.ts";
import { compare } from "../report/lock/compare.ts";
import { differenceCount, differenceLines, isSame } from "../report/lock/difference.ts";
import { formatLock, parseLock } from "../report/lock/file.ts";
import { type Kept, keptOf } from "../report/lock/kept.ts";
import type { Wording } from "../report/lock/reasons.ts";
import { sourceNames } from "../selection/observation.ts";
import { Refusal, UsageError } from "../support/errors.ts";
import { LIMITS } from "../support/limits.ts";
import { decodePasted } from "../support/text.ts";
import { readUserFile } from "../support/user-file.ts";
import { inventoryOf } from "./inventory.ts";

/** What `--lock` and `--locked` do in one run. */
export interface Lock {
  /** Comes before any change, and refuses a decision that `--locked` doesn't allow. With `leavesFirmware`, it says nothing of that. */
  check(result: PlanResult, decision: Decision, leavesFirmware?: boolean): void;
  /** Comes last, once nothing else can fail. */
  write(result: PlanResult): Promise<void>;
}

/** The image must be open for as long as this is used. */
export function keptBy(result: PlanResult, { kernels, selection }: Decision): Kept {
  const inventories = kernels.map(({ catalog, closure }) => inventoryOf(catalog, { closure, selection }));
  return keptIn(result, "full", inventories);
}

function keptIn(result: PlanResult, wording: Wording, inventories?: Parameters<typeof keptOf>[2]): Kept {
  return keptOf({ ...result, ...result.heldBack }, wording, inventories);
}

/** Reads the lock, or sees that it can be written, so that a mistake costs no work. */
export function openLock(path: string, isLocked: boolean, hasSomeKernels: boolean): Lock {
  return isLocked ? lockToCompare(path, hasSomeKernels) : lockToWrite(path);
}

function lockToCompare(path: string, hasSomeKernels: boolean): Lock {
  const { source } = sourceNames(path);
  if (path !== "-" && !statSync(path, { throwIfNoEntry: false }))
    throw new Refusal(
      "missing-file",
      `--locked: there is no lock ${path}`,
      "write it first, by a run without --locked",
    );
  const locked = parseLock(decodePasted(readUserFile(path, LIMITS.databaseBytes)), source);
  return {
    check: (result, decision, leavesFirmware) => {
      const kept = keptBy(result, decision);
      if (leavesFirmware) kept.files.firmware = "untold";
      const difference = compare(locked, kept, hasSomeKernels);
      if (isSame(difference)) return;
      throw new Refusal(
        "lock-differs",
        `what stays differs from ${source}, with ${differenceCount(difference)}, so nothing was changed`,
        "if that is meant, write the lock anew by a run without --locked",
        differenceLines(difference),
      );
    },
    write: async () => {},
  };
}

function lockToWrite(path: string): Lock {
  const existing = path === "-" ? undefined : statSync(path, { throwIfNoEntry: false });
  if (path === "-" || path.endsWith("/") || existing?.isDirectory())
    throw new UsageError(`--lock ${path} is no file`, "name the file to write");
  const isStream = existing !== undefined && !existing.isFile();
  const target = existing?.isFile() ? realpathSync(path) : resolve(path);
  accessSync(isStream ? target : dirname(target), constants.W_OK);
  return {
    check: () => {},
    write: async (result) => {
      const text = formatLock(keptIn(result, "lasting"));
      if (isStream) writeFileSync(target, text);
      else await replaceFile(path, target, existing, async ({ fd }) => writeFileSync(fd, text));
    },
  };
}
