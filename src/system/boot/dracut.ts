import type { Image } from "../../image/image.ts";
import { baseName } from "../../support/file-names.ts";
import type { ConfigFile } from "../../syntax/lines.ts";
import { textFiles } from "../files/find.ts";

/** dracut's settings. A file in /etc hides one of the same name in /usr/lib. */
export function dracutFiles(image: Image): ConfigFile[] {
  const dropIns = textFiles(image, "/usr/lib/dracut/dracut.conf.d/*.conf", "/etc/dracut.conf.d/*.conf");
  const byName = new Map(dropIns.map((file) => [baseName(file.path), file]));
  return [...textFiles(image, "/etc/dracut.conf"), ...byName.values()];
}
