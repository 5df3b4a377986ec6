import { readCloudInit, withWrittenFiles } from "./config/cloud-init.ts";
import { readCommandLines } from "./config/command-line.ts";
import { readFstab } from "./config/mounts.ts";
import { readNetplan } from "./config/network/netplan.ts";
import { readOwnFilesystem } from "./config/own-filesystem.ts";
import { readSettings } from "./config/settings.ts";
import { readInitramfsHooks } from "./config/startup/initramfs-hooks.ts";
import { readInstallLines } from "./config/startup/install-lines.ts";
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
  readInstallLines,
  readInitramfsHooks,
  // Last, since the others start services and run commands too.
  readStarted,
];

export function configurationNeeds(context: Context): ExplainedNeed[] {
  const survey = new Survey({ ...context, image: withWrittenFiles(context.image) });
  for (const read of KINDS) read(survey);
  return survey.needs;
}
