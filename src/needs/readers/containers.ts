import { meaningfulLines } from "../../support/text.ts";
import { guessed } from "../core/need.ts";
import { at, type Reason } from "../core/reason.ts";
import { filesystemNeeds } from "../kinds/filesystems.ts";
import { linkNeeds } from "../kinds/links.ts";
import { readPaths } from "../programs/devices.ts";
import { type Call, optionValues } from "../survey/call.ts";
import type { Survey } from "../survey/survey.ts";

const COMPOSE_FILE = "*compose*.y*ml";
/** The engine restarts containers by itself, so no command need name their files. */
const USUAL_FOLDERS = ["/opt", "/srv", "/root", "/home/*", "/etc/docker/compose"].flatMap((top) => [top, `${top}/*`]);
const QUADLETS = ["/etc/containers/systemd/*", "/usr/share/containers/systemd/*"];
const REMOTE_VOLUME = /\btype["']?\s*[:=]\s*["']?(nfs4?|cifs)\b/i;
const DROPS = /--cap-drop[= ]\S+|^(cap_drop|DropCapability).*/g;
const REACHES_THE_KERNEL = /\b(CAP_)?(NET_ADMIN|SYS_ADMIN|SYS_MODULE)\b|--privileged(?!=false)|^privileged\W+true/;

/** What Docker's and Podman's containers are given by their commands and files. Their images are not read. */
export function readContainers(survey: Survey, { name, args, folders, reason }: Call): void {
  if (args.some((arg) => /^(run|create)$/.test(arg))) readSetting(survey, args.join(" "), reason);
  const composed =
    name.endsWith("compose") || args.includes("compose")
      ? [...optionValues(args, "-f", "--file"), COMPOSE_FILE].flatMap((glob) => survey.files.expandIn(folders, glob))
      : [];
  const usual = name === "dockerd" ? USUAL_FOLDERS.map((folder) => `${folder}/${COMPOSE_FILE}`) : [];
  const quadlets = name === "podman" ? QUADLETS : [];
  for (const { path, text } of survey.files.unread("containers", ...composed, ...usual, ...quadlets))
    for (const line of meaningfulLines(text)) readSetting(survey, line.text, at("program", path, line.number));
}

function readSetting(survey: Survey, text: string, reason: Reason): void {
  const type = REMOTE_VOLUME.exec(text)?.[1];
  if (type) survey.add(reason, guessed(filesystemNeeds(type.toLowerCase(), "", survey)));
  if (/wireguard|wg-easy/.test(text)) survey.add(reason, guessed(linkNeeds("wireguard")));
  readPaths(survey, text.split(/\s+/), reason);
  if (!REACHES_THE_KERNEL.test(text.replace(DROPS, "")) || !survey.authors.isUsers(reason)) return;
  survey.warnOnce(
    "privileged-container",
    reason,
    "this container may ask the kernel for any module, and its image is not read; " +
      "keep its modules with --keep or --preset software, and give --accept privileged-container",
  );
}
