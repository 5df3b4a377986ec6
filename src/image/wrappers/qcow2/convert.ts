import { realpathSync } from "node:fs";
import { Refusal } from "../../../support/errors.ts";
import { withProgress } from "../../../support/progress.ts";
import { plural } from "../../../support/text.ts";
import { lacksSpace, runTool, type Tool, ToolFailure } from "../../../support/tools.ts";
import { type Bytes, HostFile, type OpenFile, unsupported } from "../../bytes/bytes.ts";
import { withHostFile } from "../../bytes/copying.ts";
import { type Output, scratchOutput } from "../../bytes/output.ts";
import type { Range } from "../../bytes/ranges.ts";
import { noScratchSpace, type Workspace } from "../../bytes/workspace.ts";
import type { Unwrapped } from "../../tree/storage.ts";
import { damaged, needsRepair, type Qcow2, readQcow2 } from "./layout.ts";

const QEMU_IMG: Tool = { command: "qemu-img", package: "qemu-utils" };
/** Exit statuses of `qemu-img check`. Leaked clusters only waste room. */
const CHECK = { corrupt: 2, leaks: 3 };

/** The disk of a qcow2 image, in a scratch file. */
class RawDisk extends HostFile {
  constructor(
    name: string,
    file: OpenFile,
    override readonly blank: readonly Range[],
  ) {
    super(name, file);
  }

  override hint(words: (path: string) => string): string {
    return `convert it to a file COPY with qemu-img convert -O raw; ${words("COPY")}`;
  }
}

export async function unwrapQcow2(file: Bytes, workspace: Workspace): Promise<Unwrapped> {
  const layout = readQcow2(file);
  const raw = workspace.newFile();
  await withHostFile(file, async (path) => {
    // To a tool, /dev/stdin is another file.
    const source = ["-f", "qcow2", realpathSync(path)];
    const qemuImg = (args: string[], accept?: number[]): Promise<{ status: number }> =>
      runTool(QEMU_IMG, args, { accept }).catch((error: unknown) => {
        throw lacksSpace(error) ? noScratchSpace(file.name, raw.path) : unreadable(file, error);
      });
    if (!layout.isDirty && (await qemuImg(["check", "-q", ...source], Object.values(CHECK))).status === CHECK.corrupt)
      throw needsRepair(file, "qemu-img check finds errors in it");
    await withProgress(`reading ${file.name}`, () => qemuImg(["convert", "-O", "raw", ...source, raw.path]));
  });
  return {
    bytes: new RawDisk(file.name, raw, layout.blank),
    // Ubuntu's cloud images, among others, are called .img.
    traits: { name: "qcow2", endings: [".qcow2", ".qcow", ".img"], isRaw: false },
    wrap: (output) => {
      refuseLoss(file, layout);
      return scratchOutput(output.name, (disk) => pack(disk, layout, output));
    },
  };
}

function unreadable(file: Bytes, error: unknown): unknown {
  if (!(error instanceof ToolFailure)) return error;
  if (/Failed to get .* lock/.test(error.complaint))
    return new Refusal("busy", `${file.name} is in use by QEMU`, "shut its virtual machine down and run again");
  // Anything else is the host's trouble, such as a scratch disk that takes no file of this size.
  const isOfInput = /Could not open|error while reading|Check failed/.test(error.complaint);
  return isOfInput ? damaged(file, error.complaint.split("\n").at(-1) ?? "") : error;
}

/** A new image has the disk as it is now, and nothing else. */
function refuseLoss(file: Bytes, { isDirty, snapshots, hasBitmaps }: Qcow2): void {
  if (isDirty) throw needsRepair(file, "it is marked as dirty, as QEMU did not close it");
  const extra = snapshots > 0 ? plural(snapshots, "internal snapshot") : hasBitmaps && "bitmaps of changed blocks";
  if (!extra) return;
  throw unsupported(
    `${file.name} has ${extra}, which a rewrite would lose`,
    "copy its present state with qemu-img convert -O qcow2, and prune the copy",
  );
}

function pack(disk: HostFile, layout: Qcow2, output: Output): Promise<void> {
  const args = ["convert", "-f", "raw", "-O", "qcow2", ...layout.arguments, disk.path];
  return output.file(async ({ path }) => {
    await withProgress(`writing ${output.name}`, () => runTool(QEMU_IMG, [...args, path]));
  });
}
