import { configFiles } from "../modules/config-files.ts";
import { meaningfulLines } from "../support/text.ts";
import type { Context, Need } from "./need.ts";

/** The modules that /etc/modules and modules-load.d load at boot. */
export function* modulesLoad({ image }: Context): Iterable<Need> {
  const path = "/etc/modules";
  // Debian links modules-load.d/modules.conf to /etc/modules.
  const dropIns = configFiles(image, "modules-load.d").filter(
    (file) => image.realPath(file.path) !== image.realPath(path),
  );
  for (const file of [{ path, text: image.readText(path) ?? "" }, ...dropIns]) {
    for (const line of meaningfulLines(file.text, "#;")) {
      const [what = ""] = line.text.split(/[\s#]/);
      yield { what, reason: { kind: "modules-load", from: `${file.path}:${line.number}` }, warnIfMissing: true };
    }
  }
}
