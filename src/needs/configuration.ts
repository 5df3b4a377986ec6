import { someOf } from "../support/text.ts";
import { writtenByCloudInit } from "../system/cloud-init.ts";
import { readAddedFiles } from "./added.ts";
import type { Context, ExplainedNeed } from "./core/need.ts";
import { readCloudInit } from "./readers/cloud-init.ts";
import { readCommandLines } from "./readers/command-line.ts";
import { readInstallLines, readModuleLists } from "./readers/modules-load.ts";
import { readNetplan } from "./readers/network/netplan.ts";
import { startPamCommands, startSudoCommands } from "./readers/startup/on-demand.ts";
import { readService, startServices } from "./readers/startup/services.ts";
import { readSettings } from "./readers/startup/settings.ts";
import { readLinkFiles, readUdevRules } from "./readers/startup/udev.ts";
import { readVolumeTables } from "./readers/storage/encrypted.ts";
import { readLvm, readMdadm, readZramGenerator } from "./readers/storage/layered.ts";
import { readFstab } from "./readers/storage/mounts.ts";
import { readOwnFilesystem } from "./readers/storage/own-filesystem.ts";
import { readPacking } from "./readers/storage/packing.ts";
import { readPartitions } from "./readers/storage/partitions.ts";
import { readUci } from "./readers/uci/index.ts";
import { readCommand } from "./shell/commands.ts";
import { readInitramfsHooks } from "./shell/initramfs-hooks.ts";
import { ScriptReader } from "./shell/scripts.ts";
import { warnOfLostStarts } from "./shell/starts.ts";
import { Survey } from "./survey/survey.ts";

/**
 * The kinds of configuration that count by being there. A service's own files count only where something runs its
 * program: those are listed in readers/by-name.ts.
 */
const KINDS: readonly ((survey: Survey) => void)[] = [
  readModuleLists,
  readCommandLines,
  readFstab,
  readOwnFilesystem,
  readVolumeTables,
  readPartitions,
  readPacking,
  readMdadm,
  readLvm,
  readZramGenerator,
  readSettings,
  readNetplan,
  readUci,
  readCloudInit,
  readUdevRules,
  readLinkFiles,
  startSudoCommands,
  startPamCommands,
  readInstallLines,
  readInitramfsHooks,
  startServices,
];

/** What the readers find. `withAdded` adds what the maker's files show, whether or not a reader knows them. */
export function configurationNeeds(context: Context, { withAdded = false } = {}): ExplainedNeed[] {
  const { survey, readAdded } = surveyOf({
    ...context,
    system: context.system.withLaterFiles(writtenByCloudInit(context.system.cloudInit())),
  });
  // What a script that nothing starts would write doesn't count, so this comes first.
  const later = survey.files.written.size === 0 ? [] : laterNeeds(survey);
  if (withAdded) readAdded();
  if (survey.unread.size > 0) {
    context.warn(
      "partly-read",
      `what these need is not known, as they may not be read or are past a limit: ${someOf([...survey.unread], 4)}; ` +
        "run as the image's owner, or keep it with --keep and give --accept partly-read",
    );
  }
  return [...survey.needs, ...later];
}

/** What `--cmdline` and `--repart` ask for, without all else that the image's own files do. */
export function givenLayoutNeeds(context: Context): ExplainedNeed[] {
  const survey = new Survey({ ...context, warn: () => {} });
  for (const read of [readCommandLines, readPartitions]) read(survey);
  return survey.needs.filter(({ reason }) => reason.from.startsWith("--"));
}

function surveyOf(context: Context): { survey: Survey; readAdded(): void } {
  const survey = new Survey(context);
  for (const read of KINDS) read(survey);
  const scripts = new ScriptReader(survey);
  const readJobs = (): void => {
    for (const job of survey.queue.drain()) {
      if (job.type === "command") readCommand(survey, job);
      else if (job.type === "service") readService(survey, job);
      else scripts.read(job);
    }
  };
  readJobs();
  survey.readConditional(readJobs);
  warnOfLostStarts(survey);
  return { survey, readAdded: () => readAddedFiles(survey, scripts.programs.scanner, readJobs) };
}

/** What the image needs besides once its scripts have written their files, as a first boot adds a line to fstab. */
function laterNeeds({ system, catalog, warn, onUnknownProgram, files: { written }, needs }: Survey): ExplainedNeed[] {
  const files = Array.from(written, ([path, texts]) => {
    const text = `${texts.join("\n")}\n`;
    return { path, content: Buffer.from(text), mode: text.startsWith("#!") ? 0o755 : undefined };
  });
  const { survey: later } = surveyOf({
    system: system.withLaterFiles(files),
    catalog,
    onUnknownProgram,
    // A file that is put together from pieces is often unclear. Its family stays, and there is nothing to mend.
    warn: (code, message) => void (code !== "unclear-configuration" && warn(code, message)),
  });
  const keyOf = ({ what, as, when, reason }: ExplainedNeed): string => `${what} ${as} ${when} ${reason.from}`;
  const known = new Set(needs.map(keyOf));
  return later.needs
    .filter((need) => !known.has(keyOf(need)))
    .map(({ reason, ...need }) => ({
      ...need,
      optional: true,
      warnIfMissing: false,
      reason: written.has(reason.from) ? { ...reason, line: undefined, detail: "as a script writes it" } : reason,
    }));
}
