import { baseName } from "../../../support/file-names.ts";
import { meaningfulLines } from "../../../support/text.ts";
import { BOOT_SCRIPTS, bootsWithSystemd, SERVICE_LINKS, systemdProgram } from "../../../system/init.ts";
import type { System } from "../../../system/system.ts";
import { at } from "../../core/reason.ts";
import type { ServiceJob } from "../../survey/queue.ts";
import type { Survey } from "../../survey/survey.ts";
import { startBusServices, startGenerators, startLingeringUsers } from "./activation.ts";
import { startSystemd } from "./boot-units.ts";
import { startLoginScripts } from "./on-demand.ts";
import { isOpenrcScript, startHotplugged, startOpenrcScript, startProviders } from "./openrc.ts";
import { readUnit } from "./systemd.ts";

/** Packages ship units whatever the init is. Where there is no other sign of one, they are taken at their word. */
const hasUnits = (system: System): boolean => systemdProgram(system) !== undefined || !system.image.stat("/sbin/init");

/** Queues all that the init starts. */
export function startServices(survey: Survey): void {
  const { system } = survey;
  if (hasUnits(system)) {
    startSystemd(survey);
    startGenerators(survey);
    startLingeringUsers(survey);
  }
  startOtherInits(survey);
  if (hasUnits(system)) startBusServices(survey, "unit");
  if (!bootsWithSystemd(system)) startBusServices(survey, "command");
  startLoginScripts(survey);
}

/** Reads a service by its unit, its init script or both, as the init would choose. */
export function readService(survey: Survey, job: ServiceJob): void {
  const { system } = survey;
  if (job.user) readUnit(survey, job);
  else if (!(hasUnits(system) && readUnit(survey, job) && bootsWithSystemd(system))) readInitScript(survey, job);
}

/** Queues what System V init, OpenRC, busybox's init and runit start. */
function startOtherInits(survey: Survey): void {
  startInit(survey);
  startHotplugged(survey);
  for (const from of survey.files.entries(...SERVICE_LINKS)) {
    const name = baseName(from).replace(/^S\d+/, "");
    survey.queue.service(name.replace(/\.sh$/, ""), { kind: "script", from });
  }
  for (const path of survey.files.expand(...BOOT_SCRIPTS)) {
    const run = (): void => survey.queue.script(path, { kind: "script", from: path });
    if (/\/(S\d[^/]*|run)$/.test(path)) survey.queue.starting(path, run);
    else run();
  }
  for (const { path, text } of bootsWithSystemd(survey.system) ? [] : survey.files.unread("inittab", "/etc/inittab")) {
    for (const line of meaningfulLines(text)) {
      const command = line.text
        .split(":")
        .slice(3)
        .join(":")
        .replace(/^[-+@]/, "");
      survey.queue.command(command, { ...at("inittab", path, line.number), optional: true });
    }
  }
}

/** The init itself, which may be a script that does some work and then runs the real one. */
function startInit(survey: Survey): void {
  const { image } = survey;
  // The /init that a tool wrote only carries out the configuration of the root that it was made from.
  const isGenerated = ["/conf/initramfs.conf", "/lib/dracut-lib.sh", "/init_functions"].some((path) =>
    image.stat(path),
  );
  for (const found of ["/sbin/init", "/etc/preinit", ...(isGenerated ? [] : ["/init", "/linuxrc"])]) {
    if (image.stat(found)?.type !== "file") continue;
    const real = image.realPath(found);
    const text = baseName(real) === "systemd" ? real : found;
    survey.queue.command(text, { kind: "init", from: found });
  }
  if (image.stat("/sbin/procd")) survey.queue.command("/sbin/procd", { kind: "init", from: "/sbin/procd" });
}

/** Reads the init script of a service. OpenRC's also has settings, a daemon and other services to start. */
function readInitScript(survey: Survey, job: ServiceJob): void {
  const { name, reason } = job;
  const service = name.replace(/\.service$/, "");
  const candidates = [
    `/etc/init.d/${service}`,
    `/etc/init.d/${service}.sh`,
    `/etc/rc.d/init.d/${service}`,
    `/usr/local/etc/init.d/${service}`,
  ];
  const [path] = [
    ...candidates,
    ...(reason.line === undefined && /\/S\d+[^/]*$/.test(reason.from) ? [reason.from] : []),
  ].flatMap((one) => survey.files.expand(one));
  if (!path) {
    startProviders(survey, job);
    return;
  }
  if (!survey.seen.isFirst(`init ${path}`)) return;
  survey.queue.starting(path, () => {
    if (isOpenrcScript(survey.files.scriptText(path) ?? "")) startOpenrcScript(survey, service, path);
    else survey.queue.script(path, reason);
  });
}
