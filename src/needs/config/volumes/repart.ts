import { configFiles } from "../../../modules/config-files.ts";
import { isOff, lastOf, parseIni, type Setting } from "../../../syntax/ini.ts";
import type { Need } from "../../need.ts";
import { guessed } from "../../requests.ts";
import { filesystemNeeds } from "../filesystems.ts";
import type { Survey } from "../survey.ts";
import { USUAL_CRYPT, VERITY } from "./encrypted.ts";

/** The partitions that systemd-repart makes at boot, which are then mounted by their type with no line in fstab. */
export function readRepart(survey: Survey): void {
  for (const file of configFiles(survey.image, "repart.d")) {
    const settings = parseIni(file);
    const on = (key: string): Setting | undefined =>
      isOff(lastOf(settings, key)?.value) ? undefined : lastOf(settings, key);
    const add = (setting: Setting | undefined, needs: readonly Need[]): void =>
      setting && survey.add({ kind: "repart", ...setting.place }, needs);
    const type = on("type")?.value ?? "";
    const usual = /^(esp|xbootldr)$/.test(type) ? "vfat" : type === "swap" ? type : "ext4";
    const format = on("format")?.value.replace(/^empty$/, "none");
    const implied =
      on("encrypt") ?? on("copyfiles") ?? on("makedirectories") ?? (usual === "vfat" ? on("type") : undefined);
    if (format) add(on("format"), filesystemNeeds(format, "", survey));
    else add(implied, guessed(filesystemNeeds(usual, "", survey)));
    add(on("encrypt"), USUAL_CRYPT);
    add(on("verity"), VERITY);
  }
}
