import type { Image } from "../../image/image.ts";
import { withLocks } from "../core/lock.ts";
import { ADMIN_FOLDER } from "./status.ts";

export function withDpkgLocks<T>(image: Image, use: () => Promise<T>): Promise<T> {
  if (!image.stat(`${ADMIN_FOLDER}/status`)) return use();
  // apt holds the first while it runs dpkg, and says so to what dpkg starts.
  const names = process.env.DPKG_FRONTEND_LOCKED ? ["lock"] : ["lock-frontend", "lock"];
  const paths = names.map((name) => `${ADMIN_FOLDER}/${name}`);
  return withLocks(image, "fcntl", paths, use);
}
