import { Refusal } from "../../../support/errors.ts";
import type { Image } from "../../tree/image.ts";

/** Refuses a container image, as a folder or an archive: its files lie in layers, which are archives of their own. */
export function refuseContainerImage(image: Image): void {
  const names = image.list("/");
  if (names.includes("usr") || names.includes("lib")) return;
  const top = names.length === 1 ? `/${names[0]}` : "";
  const has = (name: string): boolean => image.lstat(`${top}/${name}`) !== undefined;
  const isLayer = (name: string): boolean => name === "blobs" || name.endsWith(".tar") || has(`${name}/layer.tar`);
  // Docker 25 and later save an OCI layout with their own manifest beside it.
  if (has("manifest.json") && image.list(top).some(isLayer)) {
    throw new Refusal(
      "unsupported-image",
      `${image.name} is a container image from docker save, whose layers kmodtrim can't read or rewrite`,
      "flatten it with docker create and docker export, prune that tar, and bring it back with docker import",
    );
  }
  if (has("oci-layout")) {
    throw new Refusal(
      "unsupported-image",
      `${image.name} is an OCI image layout, whose layers kmodtrim can't read or rewrite`,
      "unpack it with umoci unpack, prune the rootfs folder, and pack that as a new image",
    );
  }
}
