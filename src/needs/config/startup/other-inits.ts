import { baseName } from "../../../support/file-names.ts";
import { meaningfulLines } from "../../../support/text.ts";
import type { Reason } from "../../reason.ts";
import { at } from "../../reason.ts";
import type { Job, Survey } from "../survey.ts";
import { systemdProgram } from "./systemd.ts";

/** Scripts that run at boot because they are there. */
const BOOT_SCRIPTS = [
  ...["/etc/rc.local", "/etc/rc.d/rc.local", "/etc/rc.modules", "/etc/sysconfig/modules/*.modules"],
  ...["/etc/init.d/rcS", "/etc/init.d/S[0-9]*", "/etc/local.d/*.start", "/etc/boot.d/*"],
  ...["/etc/runit/1", "/etc/runit/core-services/*", "/etc/service/*/run", "/etc/runit/runsvdir/default/*/run"],
];

/** Whether systemd is the init, and so prefers a unit to the init script of the same name. */
export function bootsWithSystemd(survey: Survey): boolean {
  const { image } = survey;
  return (
    systemdProgram(survey) !== undefined &&
    (!image.stat("/sbin/init") || baseName(image.realPath("/sbin/init")) === "systemd")
  );
}

/** Queues what System V init, OpenRC, busybox's init and runit start. */
export function startOtherInits(survey: Survey): void {
  startInit(survey);
  for (const from of ["/etc/rc[S1-5].d/S*", "/etc/rc.d/rc[S1-5].d/S*", "/etc/rc.d/S*", "/etc/runlevels/*/*"].flatMap(
    (glob) => survey.entries(glob),
  )) {
    const name = baseName(from).replace(/^S\d+/, "");
    survey.queue({ type: "service", name: name.replace(/\.sh$/, ""), reason: { kind: "script", from } });
  }
  for (const path of BOOT_SCRIPTS.flatMap((glob) => survey.expand(glob))) {
    survey.queue({ type: "script", path, reason: { kind: "script", from: path } });
  }
  for (const { path, text } of bootsWithSystemd(survey) ? [] : survey.files("inittab", "/etc/inittab")) {
    for (const line of meaningfulLines(text)) {
      const command = line.text
        .split(":")
        .slice(3)
        .join(":")
        .replace(/^[-+@]/, "");
      survey.queue({ type: "command", text: command, reason: { ...at("inittab", path, line.number), optional: true } });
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
    survey.queue({ type: "command", text, reason: { kind: "init", from: found } });
  }
  if (image.stat("/sbin/procd"))
    survey.queue({ type: "command", text: "/sbin/procd", reason: { kind: "init", from: "/sbin/procd" } });
}

/** Reads the init script of a service. OpenRC's also has settings, a daemon and other services to start. */
export function readInitScript(survey: Survey, { name, reason }: Job & { type: "service" }): void {
  const service = name.replace(/\.service$/, "");
  const candidates = [`/etc/init.d/${service}`, `/etc/init.d/${service}.sh`, `/etc/rc.d/init.d/${service}`];
  const [path] = [
    ...candidates,
    ...(reason.line === undefined && /\/S\d+[^/]*$/.test(reason.from) ? [reason.from] : []),
  ].flatMap((one) => survey.expand(one));
  if (!path || !survey.isFirst(`init ${path}`)) return;
  const text = survey.image.readText(path) ?? "";
  if (!/^#!.*(openrc-run|runscript)/.test(text)) {
    survey.queue({ type: "script", path, reason });
    return;
  }
  const own: Reason = { ...at("script", path, 1), optional: true };
  const variables = new Map([
    ["RC_SVCNAME", [service]],
    ["SVCNAME", [service]],
    ["0", [path]],
    ["command_args", [""]],
  ]);
  // biome-ignore lint/suspicious/noTemplateCurlyInString: shell
  const run = '. "/etc/conf.d/$RC_SVCNAME"; . "$0"; ${command:-true} $command_args';
  survey.queue({ type: "command", text: run, reason: own, variables });
  for (const line of meaningfulLines(text)) {
    const [verb, ...others] = line.text.split(/\s+/);
    if (verb !== "need" && verb !== "want") continue;
    for (const other of others) survey.queue({ type: "service", name: other, reason: at("script", path, line.number) });
  }
}
