import { tmpdir } from "node:os";
import { describeError, Refusal } from "../../support/errors.ts";
import { lacksSpace, runTool, type Tool, ToolFailure } from "../../support/tools.ts";
import { type Bytes, HostFile } from "../bytes/bytes.ts";
import { compressionNamed } from "../bytes/compression.ts";
import { withHostFile } from "../bytes/copying.ts";
import type { Output } from "../bytes/output.ts";
import { noScratchSpace, type Workspace } from "../bytes/workspace.ts";
import { Listing } from "../tree/listing.ts";
import { type Changes, type Format, isEmpty, type Storage, type Unwrapped, type Write } from "../tree/storage.ts";

export const DPKG_DEB: Tool = { command: "dpkg-deb", package: "dpkg" };
/** A package's two archives, by the names that they are written with. dpkg-deb reads them in any compression. */
export const DEB_PARTS = { control: "/control.tar.xz", data: "/data.tar.xz" };

/** A Debian package. It is no root, so it is in no list of formats, and is opened only by who expects one. */
export const debFormat: Format = {
  name: "deb",
  recognises: (input) => input.has(0, "!<arch>\ndebian-binary"),
  open: async (input, { workspace }) => new DebStorage(input, workspace),
};

class DebStorage extends Listing implements Storage {
  constructor(
    private readonly deb: Bytes,
    private readonly workspace: Workspace,
  ) {
    super(deb.name);
    for (const path of Object.values(DEB_PARTS)) this.add(path, { type: "file", size: 0, mode: 0o644, uid: 0, gid: 0 });
  }

  content(path: string): Buffer {
    throw new Error(`${path} of a package can only be entered`);
  }

  async unpack(part: string, name: string): Promise<Unwrapped> {
    const flag = part === DEB_PARTS.data ? "--fsys-tarfile" : "--ctrl-tarfile";
    const tar = this.workspace.newFile();
    await withHostFile(this.deb, (path) =>
      runTool(DPKG_DEB, [flag, "--", path], { stdio: ["ignore", tar.fd, "pipe"] }).catch(
        unreadableDeb(this.deb.name, tar.path),
      ),
    );
    return { bytes: new HostFile(name, tar), wrap: (output) => output.compressing(compressionNamed("xz")) };
  }

  /** The control files describe the others, so a change writes both parts. */
  async commit(changes: Changes, output?: Output): Promise<void> {
    if (isEmpty(changes)) return output?.verbatim(this.deb.whole());
    const { writes, time } = changes;
    const parts = Object.values(DEB_PARTS).flatMap((part) =>
      arMember(part.slice(1), (writes.find(({ path }) => path === part) as Write).data, time),
    );
    const start = [Buffer.from("!<arch>\n"), ...arMember("debian-binary", Buffer.from("2.0\n"), time)];
    await output?.verbatim(Buffer.concat([...start, ...parts]));
  }
}

/** Explains a failure of dpkg-deb, which was writing to `scratch`. */
export function unreadableDeb(deb: string, scratch = tmpdir()): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof ToolFailure)) throw error;
    if (lacksSpace(error)) throw noScratchSpace(deb, scratch);
    throw new Refusal("bad-input", `cannot read ${deb} (${describeError(error)})`, "fetch it again");
  };
}

/** When the package was built, in seconds: the time of the ar archive's first member. */
export function buildTimeOf(deb: Bytes): number {
  return Number.parseInt(deb.read(24, 12).toString("latin1"), 10) || 0;
}

/** The header has the name, the time, the owner and group, the mode and the size. Members start at even offsets. */
function arMember(name: string, content: Buffer, time: number): Buffer[] {
  const header = `${name.padEnd(16)}${String(time).padEnd(12)}0     0     100644  ${String(content.length).padEnd(10)}\`\n`;
  return [Buffer.from(header), content, Buffer.from(content.length % 2 ? "\n" : "")];
}
