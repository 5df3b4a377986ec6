import { closeSync, openSync, readSync, statSync } from "node:fs";
import { join } from "node:path";
import { describeError, Refusal } from "../support/errors.ts";
import { withScratch } from "../support/scratch.ts";
import { runTool, type Tool } from "../support/tools.ts";

const DPKG_DEB: Tool = { command: "dpkg-deb", package: "dpkg" };
const MAGIC = "!<arch>\ndebian-binary";

export function isDeb(path: string): boolean {
  if (path === "-" || !statSync(path).isFile()) return false;
  const head = Buffer.alloc(MAGIC.length);
  const fd = openSync(path, "r");
  readSync(fd, head);
  closeSync(fd);
  return head.toString("latin1") === MAGIC;
}

/** Gives `use` the package's name, and its files as a tar. */
export function withDebContents<T>(deb: string, use: (tar: string, packageName: string) => Promise<T>): Promise<T> {
  const damaged = (error: unknown): never => {
    throw new Refusal("bad-input", `cannot read ${deb} (${describeError(error)})`, "fetch it again");
  };
  return withScratch(async (scratch) => {
    const tar = join(scratch, "data.tar");
    const { stdout: name } = await runTool(DPKG_DEB, ["--field", "--", deb, "Package"]).catch(damaged);
    const fd = openSync(tar, "wx");
    await runTool(DPKG_DEB, ["--fsys-tarfile", "--", deb], { stdio: ["ignore", fd, "pipe"] })
      .catch(damaged)
      .finally(() => closeSync(fd));
    return use(tar, name.toString().trim());
  }, "large");
}
