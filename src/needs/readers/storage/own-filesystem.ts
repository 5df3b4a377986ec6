import { table } from "../../../support/look-up.ts";
import { systemdProgram } from "../../../system/init.ts";
import { crypto, guessed, may, type Need } from "../../core/need.ts";
import { filesystemNeeds, LOOP } from "../../kinds/filesystems.ts";
import { USUAL_CRYPT, VERITY } from "../../kinds/volumes.ts";
import type { Survey } from "../../survey/survey.ts";

/** Each folder has a policy of its own, and more may be made, so every mode that fscrypt has counts. */
const FSCRYPT = "aes ecb cbc cts xts essiv hmac sha256 sha512 adiantum xchacha12 nhpoly1305 hctr2 xctr polyval sm4";

/**
 * What the kernel asks for by name once it sees a feature. A squashfs has no entry: its driver is linked against its
 * decompressors, so they stay as its dependencies.
 */
const needsOf = table<Need[]>({
  // Without the format of its quota files, the filesystem doesn't mount for writing.
  quota: [{ what: "quota_v2", ifPresent: true }],
  project: may("quota_v2"),
  casefold: [{ what: "utf8data", ifPresent: true }],
  encrypt: crypto(...FSCRYPT.split(" ")),
  verity: crypto("sha256", "sha512"),
  "dm-verity": guessed(VERITY),
  "metadata_csum ea_inode": crypto("crc32c"),
});

/** An image that is a filesystem will be mounted as one, whether or not fstab has a line for it. */
export function readOwnFilesystem(survey: Survey): void {
  const { raw, features, mounts } = survey.image;
  if (!raw) return;
  const add = (from: string, needs: Need[] = []): void => survey.add({ kind: "filesystem", from }, needs);
  add(`the image is ${raw.filesystem}`, filesystemNeeds(raw.filesystem, "", survey));
  if (raw.live) add("the image is a live ISO", liveNeeds(raw.live, survey));
  for (const { partition, verity } of [raw, ...mounts]) {
    const owner = partition === undefined ? "the image" : `partition ${partition}`;
    if (verity) add(`${owner} is under dm-verity`, [...VERITY, ...crypto(verity.hash ?? "sha256")]);
  }
  // No file names the type of these. An EFI partition's comes with systemd.
  for (const { point, partition, filesystem, by } of mounts) {
    if ((by === "partition type" || by === "command line") && filesystem !== "vfat")
      add(`${point} is partition ${partition}, which is ${filesystem}`, filesystemNeeds(filesystem, "", survey));
  }
  for (const { name, partition, isDiscovered } of features) {
    const owner = partition === undefined ? "the image" : `partition ${partition}`;
    if (!isDiscovered) add(`${owner} has the feature ${name}`, needsOf(name));
    else if (
      systemdProgram(survey.system) &&
      !mounts.some((each) => each.partition === partition && each.filesystem !== "vfat")
    )
      add(`systemd mounts ${owner} by its type, and it is ${name}`, guessed(contentNeeds(name, survey)));
  }
}

/** An overlay takes the writes, or with dracut a snapshot of a filesystem that can be written. */
function liveNeeds(types: readonly string[], survey: Survey): Need[] {
  const snapshot = types.some((type) => type.startsWith("ext")) ? may("dm_snapshot") : [];
  return [...LOOP, ...[...types, "overlay"].flatMap((type) => filesystemNeeds(type, "", survey)), ...snapshot];
}

/** What is inside an encrypted partition can't be seen, so it may be any filesystem. */
function contentNeeds(type: string, survey: Survey): Need[] {
  return type === "crypto_LUKS"
    ? [...USUAL_CRYPT, ...filesystemNeeds("auto", "", survey)]
    : filesystemNeeds(type, "", survey);
}
