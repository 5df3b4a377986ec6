import { statSync } from "node:fs";
import { Workspace } from "../image/bytes/workspace.ts";
import type { Inner } from "../image/enter.ts";
import { DEB_PARTS, DPKG_DEB, debFormat, unreadableDeb } from "../image/formats/deb.ts";
import { Refusal } from "../support/errors.ts";
import { MIB } from "../support/limits.ts";
import { runTool } from "../support/tools.ts";
import type { PackageFormat } from "./core/package-file.ts";
import { Stanza } from "./dpkg/status.ts";

/** The control field of a package that `repack` wrote. dpkg copies it into its status. */
export const REPACKED_FIELD = "Kmodtrim-Pruned";

/** A kernel's control file has about a kilobyte. */
const CONTROL_BYTES = MIB;

export function isDeb(path: string): boolean {
  if (path === "-" || !statSync(path).isFile()) return false;
  const workspace = new Workspace();
  try {
    return debFormat.recognises(workspace.open(path, path));
  } finally {
    workspace.close();
  }
}

/** The control fields of a package that has all its modules. A repacked one is refused. */
export async function stockControl(deb: string): Promise<Stanza> {
  const limit = { bytes: CONTROL_BYTES, of: `the control file of ${deb}` };
  const { stdout } = await runTool(DPKG_DEB, ["--info", "--", deb, "control"], { limit }).catch(unreadableDeb(deb));
  const control = new Stanza(stdout.toString("latin1").replace(/^\n+/, "").trimEnd().concat("\n"), "");
  if (control.field(REPACKED_FIELD) === undefined) return control;
  throw new Refusal(
    "wrong-kernel",
    `${deb} was repacked by kmodtrim, and lacks most of its modules`,
    `give the stock package of ${control.name} ${control.field("Version")}, from the distribution's own archive`,
  );
}

/** Stock packages alone. */
export const DEB_FILES: PackageFormat = {
  async fromBytes(bytes, options) {
    if (!debFormat.recognises(bytes)) return undefined;
    const [{ name }, { enter, openBytes }] = await Promise.all([stockControl(bytes.name), import("../image/enter.ts")]);
    const archive = await openBytes(bytes, debFormat, options);
    const data = (await enter(archive, DEB_PARTS.data, { name: bytes.name, warn: options.warn })) as Inner;
    return { name, image: await data.open() };
  },
};
