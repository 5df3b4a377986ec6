import { readCommand } from "../shell/commands.ts";
import { readScript } from "../shell/scripts.ts";
import type { Job, Survey } from "../survey.ts";
import { startBusServices, startGenerators, startLingeringUsers } from "./activation.ts";
import { bootsWithSystemd, readInitScript, startOtherInits } from "./other-inits.ts";
import { readUnit, startSystemd, systemdProgram } from "./systemd.ts";
import { UnitFiles } from "./unit-files.ts";

/** Reads all that the init starts and that other files have queued, and all that those start in turn. */
export function readStarted(survey: Survey): void {
  const units = new UnitFiles(survey.image);
  const userUnits = new Map<string, UnitFiles>();
  const unitsWin = bootsWithSystemd(survey);
  // Packages ship units whatever the init is. Where there is no other sign of one, they are taken at their word.
  const hasUnits = systemdProgram(survey) !== undefined || !survey.image.stat("/sbin/init");
  if (hasUnits) {
    startSystemd(survey, units);
    startGenerators(survey, units);
    startLingeringUsers(survey);
  }
  startOtherInits(survey);
  if (hasUnits) startBusServices(survey, "unit");
  if (!unitsWin) startBusServices(survey, "command");

  const readService = (job: Job & { type: "service" }): void => {
    const { user } = job;
    if (user) {
      const own = userUnits.get(user.name) ?? new UnitFiles(survey.image, user);
      userUnits.set(user.name, own);
      readUnit(survey, own, job);
    } else if (!(hasUnits && readUnit(survey, units, job) && unitsWin)) readInitScript(survey, job);
  };
  const readJobs = (): void => {
    while (survey.jobs.length > 0) {
      for (const job of survey.jobs.splice(0)) {
        if (job.type === "command") readCommand(survey, job);
        else if (job.type === "script") readScript(survey, job);
        else readService(job);
      }
    }
  };
  readJobs();
  survey.readConditional(readJobs);
}
