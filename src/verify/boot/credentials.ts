import type { Image } from "../../image/image.ts";
import { hasModule } from "../../modules/catalog.ts";
import { readAsset } from "../../support/assets.ts";
import { Refusal } from "../../support/errors.ts";
import { baseName, parentOf } from "../../support/file-names.ts";
import { FSTAB, type FstabEntry, parseFstab } from "../../syntax/fstab.ts";
import { matchingPaths } from "../../system/files/find.ts";
import { escapedPath } from "../../system/unit-files.ts";
import { findInit, HERE, installAgent, type Tasks } from "./agent.ts";
import type { Layout } from "./fstab.ts";
import type { Subject } from "./hardware.ts";

/** Where systemd puts the credentials that the firmware hands it, before it reads any unit. */
const CREDENTIALS = "/run/credentials/@system";
const FOLDER = "/run/kmodtrim-boot";
const UNIT = "kmodtrim-boot.service";
/** The first that reads credentials from SMBIOS. */
const OLDEST_SYSTEMD = 252;
/** Older versions read only the first 4 KiB of each record of SMBIOS, and base64 adds a third. */
const PART_BYTES = 2700;

const moved = (script: string): Buffer => Buffer.from(script.replaceAll(HERE, FOLDER));

/** How the agent gets into a root that can't be changed. */
export interface Delivery {
  /** For SMBIOS. */
  strings: string[];
  /** For the command line. */
  words: string[];
}

/** Why the image can't take the agent as credentials, if it can't. */
export function credentialsObstacle({ image, catalog }: Subject): Refusal | undefined {
  const refusal = (cause: string, hint: string): Refusal =>
    new Refusal("cannot-boot", `the root of ${image.name} can't be changed, and ${cause}`, hint);
  if (findInit(image).kind !== "systemd" || systemdVersion(image) < OLDEST_SYSTEMD)
    return refusal(`only systemd ${OLDEST_SYSTEMD} or later takes boot's agent from outside`, "use --no-uefi");
  if (!hasModule(catalog, "dmi_sysfs"))
    return refusal("without dmi_sysfs it can't take boot's agent from outside", "keep that module, or use --no-uefi");
  return undefined;
}

/** Where the library's name doesn't tell, the boot will. */
function systemdVersion(image: Image): number {
  const [library = ""] = ["lib", "lib64", "lib/*-linux-*"].flatMap((folder) =>
    matchingPaths(image, `/usr/${folder}/systemd/libsystemd-shared-*.so`),
  );
  return Number(/shared-(\d+)/.exec(library)?.[1] ?? OLDEST_SYSTEMD);
}

/**
 * The files that a plain boot writes into the root, as credentials. `systemd.extra-unit.*` needs systemd 256, so the
 * folder of credentials is put first among those of units instead.
 */
export function agentAsCredentials(subject: Subject, layout: Layout, tasks: Tasks): Delivery {
  const { image } = subject;
  const view = image.original();
  installAgent(view, subject, layout, tasks);
  const strings: string[] = [];
  const add = (name: string, bytes: Buffer): void => {
    strings.push(`io.systemd.credential.binary:${name}=${bytes.toString("base64")}`);
  };
  for (const { path, entry, data } of view.changes().writes) {
    if (parentOf(path) !== HERE || entry.type !== "file") continue;
    const bytes = path.endsWith(".sh") ? moved(data.toString()) : data;
    for (let part = 0; part * PART_BYTES <= bytes.length; part++) {
      const name = `kmodtrim.${baseName(path)}.${String(part).padStart(3, "0")}`;
      add(name, bytes.subarray(part * PART_BYTES, (part + 1) * PART_BYTES));
    }
  }
  add("kmodtrim-unpack", moved(readAsset("templates/boot/unpack.sh")));
  add(UNIT, Buffer.from(readAsset(`templates/boot/${UNIT}`)));

  const [own = [], adapted = []] = [image, view].map((each) => parseFstab(each.readText(FSTAB) ?? ""));
  const changed = own.filter(
    ({ source, target }) => !adapted.some((each) => each.source === source && each.target === target),
  );
  for (const { target } of changed.filter(({ target }) => target.startsWith("/") && !/^\/(usr\/?)?$/.test(target)))
    add(`${escapedPath(target)}.mount`, Buffer.from(mountUnit(adapted.find((each) => each.target === target))));
  const words = [`SYSTEMD_UNIT_PATH=${CREDENTIALS}:`, `systemd.wants=${UNIT}`];
  return { strings, words: changed.some(({ type }) => type === "swap") ? [...words, "systemd.swap=0"] : words };
}

/** fstab stays as it is, so a unit takes the place of a line that the guest needs changed, or left out. */
function mountUnit(line: FstabEntry | undefined): string {
  if (!line) return "[Unit]\nConditionPathExists=!/\n[Mount]\nWhat=none\n";
  return `[Mount]\nWhat=${line.source}\nType=${line.type}\nOptions=${line.options.replaceAll("%", "%%")}\n`;
}

/** A workload that runs the one at the start of the guest's disk of that many sectors. */
export function workloadOnDisk(bytes: number, sectors: number): Buffer {
  return Buffer.from(`#!/bin/sh -e
for disk in /sys/block/*; do
	[ "$(cat "$disk/size")" != ${sectors} ] || head -c ${bytes} "/dev/\${disk##*/}" >${FOLDER}/real/workload
done
chmod +x ${FOLDER}/real/workload
exec ${FOLDER}/real/workload
`);
}
