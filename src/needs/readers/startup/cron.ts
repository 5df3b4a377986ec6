import { baseName } from "../../../support/file-names.ts";
import { meaningfulLines } from "../../../support/text.ts";
import type { ConfigFile } from "../../../syntax/lines.ts";
import type { Variables } from "../../../syntax/shell/variables.ts";
import { atHome } from "../../../system/accounts.ts";
import { isLeftOver } from "../../../system/files/find.ts";
import { at } from "../../core/reason.ts";
import { type Call, optionValue } from "../../survey/call.ts";
import type { Survey } from "../../survey/survey.ts";

const TIME = String.raw`^(?:@\w+|\S+(?:\s+\S+){4})`;
const SYSTEM_JOB = new RegExp(String.raw`${TIME}\s+(?<user>\S+)\s+(?<command>.+)`);
const USER_JOB = new RegExp(String.raw`${TIME}\s+(?<command>.+)`);
const ANACRON_JOB = /^\S+\s+\S+\s+\S+\s+(?<command>.+)/;
const USER_FOLDERS = ["/etc/crontabs", "/etc/cron/crontabs", "/var/spool/cron", "/var/spool/cron/crontabs"];

/** Every job counts, however seldom it runs. */
export function readCrontabs(survey: Survey, { args }: Pick<Call, "args">): void {
  const folders = [...USER_FOLDERS, ...(optionValue(args, "-c") ? [optionValue(args, "-c")] : [])];
  for (const file of survey.files.unread("cron", "/etc/crontab", "/etc/cron.d/*")) readJobs(survey, file, SYSTEM_JOB);
  for (const file of survey.files.unread("cron", ...folders.map((folder) => `${folder}/*`)))
    readJobs(survey, file, USER_JOB);
}

export function readAnacrontab(survey: Survey, { args }: Pick<Call, "args">): void {
  for (const file of survey.files.unread("cron", optionValue(args, "-t") ?? "/etc/anacrontab"))
    readJobs(survey, file, ANACRON_JOB);
}

function readJobs(survey: Survey, { path, text }: ConfigFile, job: RegExp): void {
  const variables: Variables = new Map();
  for (const line of isLeftOver(path) ? [] : meaningfulLines(text)) {
    const [, name, value = ""] = /^([A-Za-z_]\w*)\s*=(.*)/.exec(line.text) ?? [];
    if (name)
      variables.set(name, [...(variables.get(name) ?? []).slice(-15), value.trim().replace(/^["']|["']$/g, "")]);
    // What follows a bare % is the job's input, but busybox's crond has no such rule, so it is read too.
    const found = name ? undefined : job.exec(line.text)?.groups;
    const text = found?.command?.replace(/\\?%/g, (sign) => (sign === "%" ? " %" : "%"));
    if (!text) continue;
    const user = survey.system.accounts().named(found?.user ?? (job === USER_JOB ? baseName(path) : "root"));
    const reason = { ...at("cron", path, line.number), optional: true };
    survey.queue.command(text, reason, new Map([...atHome(user), ...variables]));
  }
}
