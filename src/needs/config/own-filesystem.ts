import { filesystemNeeds } from "./filesystems.ts";
import type { Survey } from "./survey.ts";

/** An image that is a filesystem will be mounted as one, whether or not fstab has a line for it. */
export function readOwnFilesystem(survey: Survey): void {
  const type = survey.image.raw?.filesystem;
  if (type) survey.add({ kind: "filesystem", from: `the image is ${type}` }, filesystemNeeds(type, "", survey));
}
