import { accessSync, constants, statSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import { Refusal, UsageError } from "../support/errors.ts";
import { refuseOverwrites } from "../support/overwrites.ts";
import { sortedSet } from "../support/text.ts";
import { collectWarnings, type Warn } from "../support/warnings.ts";
import { readWorkload } from "../verify/boot/agent.ts";
import { differenceOf } from "../verify/boot/difference.ts";
import { type Booted, bootPrepared, type Preparation, type Prepared, withPrepared } from "../verify/boot/guest.ts";
import { runOf, worked } from "../verify/boot/outcome.ts";
import { loadedModules } from "../verify/boot/requests.ts";
import type { BootOptions, BootResult } from "../verify/boot/types.ts";
import { captureScript } from "./capture.ts";

/** Boots a throw-away copy of an image in QEMU. A guest that fails is a result, not an error. */
export async function bootImage(source: string, options: BootOptions = {}, onWarning?: Warn): Promise<BootResult> {
  checkOptions(source, options);
  const { against, run, saveProfile, timeout } = options;
  const { warnings, warn } = collectWarnings(onWarning);
  const workload = run === undefined ? undefined : readWorkload(run);
  const tasks = { workload, capture: saveProfile === undefined ? undefined : captureScript() };

  const judge = (own: Booted, unpruned?: Booted): BootResult => {
    const result = runOf(own, workload !== undefined, unpruned?.catalog);
    const reference = unpruned && { ...runOf(unpruned, workload !== undefined), ...differenceOf(own, unpruned) };
    const isSaved = saveProfile === undefined || writeProfile(saveProfile, unpruned ?? own, warn);
    const unitsAreExcused = result.failedUnits.every((unit) => reference?.failedUnits.includes(unit));
    const passed = isSaved && worked(result) && unitsAreExcused;
    return { schema: 1, passed, ...result, ...(reference && { against: reference }), warnings };
  };

  // A boot loader chooses the kernel and the root by itself.
  const prefersUefi = options.kernel === undefined && options.partition === undefined;
  // The unpruned image may be the tar or the folder that the disk was made from, and is then booted directly.
  const alike = (own: Prepared): Preparation => {
    const uefi = own.guest.uefi ? options.uefi : false;
    return { ...options, uefi, prefersUefi, tasks, like: own, warn };
  };
  // Both copies are made before either boots, so that a mistake in the second costs no boot.
  return withPrepared(source, { ...options, prefersUefi, tasks, warn }, async (own) =>
    against === undefined
      ? judge(await bootPrepared(own, timeout))
      : withPrepared(against, alike(own), async (unpruned) =>
          judge(await bootPrepared(own, timeout), await bootPrepared(unpruned, timeout)),
        ),
  );
}

function checkOptions(source: string, { against, run, saveProfile, timeout, kernel, uefi }: BootOptions): void {
  if (uefi && kernel !== undefined)
    throw new UsageError("under --uefi the disk's boot loader chooses the kernel", "leave out --kernel or --uefi");
  if (timeout !== undefined && !(timeout > 0)) throw new UsageError("--timeout takes a number of seconds above zero");
  if ([source, against, run].filter((path) => path === "-").length > 1) {
    throw new UsageError(
      "only one of the images and the script can come from standard input",
      "put the other in a file",
    );
  }
  if (against !== undefined && against !== "-") statSync(against);
  if (saveProfile === undefined) return;
  if (saveProfile === "-") throw new UsageError("--save-profile takes a file: standard output has the result");
  const inputs = Object.entries({ "the image": source, "--against": against, "--run": run, "--kernel": kernel });
  refuseOverwrites(
    inputs.map(([by, path]) => ({ by, path })),
    [{ by: "--save-profile", path: saveProfile }],
  );
  const existing = statSync(saveProfile, { throwIfNoEntry: false });
  if (existing?.isDirectory()) throw new Refusal("bad-input", `${saveProfile} is a folder`, "name the file to write");
  accessSync(existing ? saveProfile : dirname(saveProfile), constants.W_OK);
}

/** The capture shows what is loaded at the end, so what the workload loaded and unloaded is added. */
function writeProfile(path: string, { transcript }: Booted, warn: Warn): boolean {
  const lines = transcript.said("profile");
  if (lines.at(-1) !== "end") {
    warn(
      "profile-not-saved",
      `${path} was not written: ${lines.find((line) => line.startsWith("capture:")) ?? "the guest did not finish"}`,
    );
    return false;
  }
  const isModule = (line: string): boolean => line.startsWith("module ");
  const modules = sortedSet([...lines.filter(isModule), ...loadedModules(transcript).map((name) => `module ${name}`)]);
  writeFileSync(
    path,
    `${lines
      .filter((line) => !isModule(line))
      .toSpliced(2, 0, ...modules)
      .join("\n")}\n`,
  );
  return true;
}
