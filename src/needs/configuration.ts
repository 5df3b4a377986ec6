import { writtenByCloudInit } from "../system/cloud-init.ts";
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
import { readLvm, readMdadm, readRepart, readZramGenerator } from "./readers/storage/layered.ts";
import { readFstab } from "./readers/storage/mounts.ts";
import { readOwnFilesystem } from "./readers/storage/own-filesystem.ts";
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
  readRepart,
  readMdadm,
  readLvm,
  readZramGenerator,
  readSettings,
  readNetplan,
  readCloudInit,
  readUdevRules,
  readLinkFiles,
  startSudoCommands,
  startPamCommands,
  readInstallLines,
  readInitramfsHooks,
  startServices,
];

export function configurationNeeds(context: Context): ExplainedNeed[] {
  const survey = surveyOf({
    ...context,
    system: context.system.withLaterFiles(writtenByCloudInit(context.system.cloudInit())),
  });
  return survey.files.written.size === 0 ? survey.needs : [...survey.needs, ...laterNeeds(survey)];
}

function surveyOf(context: Context): Survey {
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
  return survey;
}

/** What the image needs besides once its scripts have written their files, as a first boot adds a line to fstab. */
function laterNeeds({ system, catalog, warn, onUnknownProgram, files: { written }, needs }: Survey): ExplainedNeed[] {
  const files = Array.from(written, ([path, texts]) => {
    const text = `${texts.join("\n")}\n`;
    return { path, content: Buffer.from(text), mode: text.startsWith("#!") ? 0o755 : undefined };
  });
  const later = surveyOf({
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
