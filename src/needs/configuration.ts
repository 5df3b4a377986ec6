import { cloudFiles, readCloudInit } from "./config/cloud-init.ts";
import { readCommandLines } from "./config/command-line.ts";
import { withLaterFiles } from "./config/later-files.ts";
import { readFstab } from "./config/mounts.ts";
import { readLinkFiles } from "./config/named-devices.ts";
import { readNetplan } from "./config/network/netplan.ts";
import { readOwnFilesystem } from "./config/own-filesystem.ts";
import { readSettings } from "./config/settings.ts";
import { readInitramfsHooks } from "./config/startup/initramfs-hooks.ts";
import { readInstallLines } from "./config/startup/install-lines.ts";
import { startPamCommands, startSudoCommands } from "./config/startup/on-demand.ts";
import { readStarted } from "./config/startup/started.ts";
import { readUdevRules } from "./config/startup/udev.ts";
import { Survey } from "./config/survey.ts";
import { readVolumeTables } from "./config/volumes/encrypted.ts";
import { readLvm, readMdadm, readZramGenerator } from "./config/volumes/layered.ts";
import { readRepart } from "./config/volumes/repart.ts";
import { readModuleLists } from "./modules-load.ts";
import type { Context, ExplainedNeed } from "./need.ts";

/**
 * The kinds of configuration that count by being there. A service's own files count only where something runs its
 * program: those are listed in config/shell/programs.ts.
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
  // Last, since the others start services and run commands too.
  readStarted,
];

export function configurationNeeds(context: Context): ExplainedNeed[] {
  const survey = surveyOf({ ...context, image: withLaterFiles(context.image, cloudFiles(context.image)) });
  return survey.written.size === 0 ? survey.needs : [...survey.needs, ...laterNeeds(survey)];
}

function surveyOf(context: Context): Survey {
  const survey = new Survey(context);
  for (const read of KINDS) read(survey);
  return survey;
}

/** What the image needs besides once its scripts have written their files, as a first boot adds a line to fstab. */
function laterNeeds({ image, catalog, warn, onUnknownProgram, written, needs }: Survey): ExplainedNeed[] {
  const files = Array.from(written, ([path, texts]) => {
    const text = `${texts.join("\n")}\n`;
    return { path, content: Buffer.from(text), mode: text.startsWith("#!") ? 0o755 : undefined };
  });
  const later = surveyOf({
    image: withLaterFiles(image, files),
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
