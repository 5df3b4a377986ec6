import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import { Refusal } from "../../support/errors.ts";
import { blameFullScratch, makeScratch, removeScratch } from "../../support/scratch.ts";
import { HostFile, type OpenFile } from "./bytes.ts";

/** Owns the descriptors and scratch files of some work, such as those of an open image and of all that it holds. */
export class Workspace {
  private readonly descriptors: number[] = [];
  private folder?: string;
  /** Stops what goes on in the background. Whoever sets it has it awaited before `close`. */
  stop?: () => Promise<void>;

  open(name: string, path: string): HostFile {
    return new HostFile(name, this.openFile(path, "r"));
  }

  /** An empty scratch file. */
  newFile(): OpenFile {
    this.folder ??= makeScratch("large");
    return { ...this.openFile(join(this.folder, `image${this.descriptors.length}`), "wx+"), isScratch: true };
  }

  /** The error to give for work that failed in here. */
  explain(error: unknown): unknown {
    return blameFullScratch(error, this.folder);
  }

  close(): void {
    for (const fd of this.descriptors.splice(0)) closeSync(fd);
    if (this.folder) removeScratch(this.folder);
  }

  private openFile(path: string, flags: string): OpenFile {
    const fd = openSync(path, flags);
    this.descriptors.push(fd);
    return { fd, path };
  }
}

export async function withWorkspace<T>(use: (workspace: Workspace) => Promise<T>): Promise<T> {
  const workspace = new Workspace();
  try {
    return await use(workspace);
  } catch (error) {
    throw workspace.explain(error);
  } finally {
    workspace.close();
  }
}

/** Gives `use` an empty file, alone in a scratch folder. */
export function withScratchFile<T>(use: (file: OpenFile) => Promise<T>): Promise<T> {
  return withWorkspace((workspace) => use(workspace.newFile()));
}

export function noScratchSpace(name: string, path: string): Refusal {
  return new Refusal(
    "no-space",
    `no space to unpack ${name} into ${path}`,
    "free some, or point TMPDIR at a larger disk",
  );
}
