import { closeSync, openSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import { describeError, Refusal } from "../support/errors.ts";
import { withScratch } from "../support/scratch.ts";
import { runTool, type Tool } from "../support/tools.ts";
import { Stanza } from "./dpkg/status.ts";

const DPKG_DEB: Tool = { command: "dpkg-deb", package: "dpkg" };
const MAGIC = "!<arch>\ndebian-binary";

/** The control field of a package that `repack` wrote. dpkg copies it into its status. */
export const REPACKED_FIELD = "Kmodtrim-Pruned";

function headOf(path: string, length: number): string {
  const head = Buffer.alloc(length);
  const fd = openSync(path, "r");
  readSync(fd, head);
  closeSync(fd);
  return head.toString("latin1");
}

export function isDeb(path: string): boolean {
  return path !== "-" && statSync(path).isFile() && headOf(path, MAGIC.length) === MAGIC;
}

/** When the package was built, in seconds: the time of the ar archive's first member. */
export function buildTimeOf(deb: string): number {
  return Number.parseInt(headOf(deb, 36).slice(24), 10) || 0;
}

function unreadable(deb: string): (error: unknown) => never {
  return (error) => {
    throw new Refusal("bad-input", `cannot read ${deb} (${describeError(error)})`, "fetch it again");
  };
}

/** The control fields of a package that has all its modules. A repacked one is refused. */
export async function stockControl(deb: string): Promise<Stanza> {
  const { stdout } = await runTool(DPKG_DEB, ["--info", "--", deb, "control"]).catch(unreadable(deb));
  const control = new Stanza(stdout.toString("latin1").replace(/^\n+/, "").replace(/\s*$/, "\n"), "");
  if (control.field(REPACKED_FIELD) === undefined) return control;
  throw new Refusal(
    "wrong-kernel",
    `${deb} was repacked by kmodtrim, and lacks most of its modules`,
    `give the stock package of ${control.name} ${control.field("Version")}, from the distribution's own archive`,
  );
}

/** Writes one of a package's two archives, its files or its control files, as a plain tar. */
export async function extractTar(deb: string, part: "fsys" | "ctrl", tar: string): Promise<void> {
  const fd = openSync(tar, "wx");
  await runTool(DPKG_DEB, [`--${part}-tarfile`, "--", deb], { stdio: ["ignore", fd, "pipe"] })
    .catch(unreadable(deb))
    .finally(() => closeSync(fd));
}

/** Gives `use` a stock package's name, and its files as a tar. */
export async function withDebContents<T>(
  deb: string,
  use: (tar: string, packageName: string) => Promise<T>,
): Promise<T> {
  const { name } = await stockControl(deb);
  return withScratch(async (scratch) => {
    const tar = join(scratch, "data.tar");
    await extractTar(deb, "fsys", tar);
    return use(tar, name);
  }, "large");
}
