import type { Place } from "../../../syntax/lines.ts";
import { systemdProgram } from "../../../system/init.ts";
import { guessed, may, type Need } from "../../core/need.ts";
import { filesystemNeeds } from "../../kinds/filesystems.ts";
import { INTEGRITY, USUAL_CRYPT, untoldFilesystemNeeds, VERITY } from "../../kinds/volumes.ts";
import type { Survey } from "../../survey/survey.ts";

/** The partitions that systemd-repart makes, which are mounted by their type with no line in fstab. */
export function readPartitions(survey: Survey): void {
  const add = (place: Place | undefined, needs: readonly Need[]): void =>
    place && survey.add({ kind: "repart", ...place }, needs);
  const hasCommandLine = survey.system.bootLines().some(({ isGiven, profile }) => isGiven || profile !== undefined);
  for (const partition of survey.system.partitions()) {
    const { isGiven, use, filesystem, place } = partition;
    if (filesystem) {
      const needs = filesystemNeeds(filesystem.type, filesystem.options, survey);
      add(filesystem.place, filesystem.isStated || isGiven ? needs : guessed(needs));
    } else if (isGiven && use && partition.copiesBlocks && !partition.isProof)
      add(place, filesystemNeeds("auto", "", survey));
    else if (use === "usr" || (use === "root" && partition.verity)) add(place, untoldFilesystemNeeds(use, survey));
    // A root that can't be written often gets an overlay from a command line, which may be one that we weren't given.
    const isReadOnly = partition.verity || /^(erofs|squashfs)$/.test(filesystem?.type ?? "");
    if (use === "root" && isReadOnly && !hasCommandLine) add(place, may("fs-overlay"));
    add(partition.verity, VERITY);
    add(partition.encryption, USUAL_CRYPT);
    add(partition.integrity, INTEGRITY);
    if (use === "boot") add(place, espNeeds(survey));
  }
  // Only UEFI starts one, and from a partition that is FAT.
  for (const { path } of survey.system.unifiedImages()) survey.add({ kind: "uki", from: path }, espNeeds(survey));
}

/** systemd finds the disk by a variable of the firmware, and mounts a boot partition when it is first used. */
function espNeeds(survey: Survey): Need[] {
  if (!systemdProgram(survey.system)) return [];
  return [...may("fs-efivarfs", "fs-autofs"), ...guessed(filesystemNeeds("vfat", "", survey))];
}
