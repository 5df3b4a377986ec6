import fs from "node:fs";
import { basename, dirname, join, resolve } from "node:path";
import { UsageError } from "../../support/errors.ts";
import { makeLockedFolder, openLocked } from "../../support/lock.ts";
import { removeOnExit, removeScratch, unsharedPath } from "../../support/scratch.ts";
import type { Warn } from "../../support/warnings.ts";
import { syncFolder } from "../bytes/replace.ts";
import { directoryImage } from "../formats/directory/storage.ts";
import type { Store } from "./store.ts";
import { LEFTOVER, NAMED_BY_DIGEST, removeAll } from "./sweep.ts";

const OF_A_LAYOUT = /^(blobs|oci-layout|index\.json|manifest\.json|repositories)$/;

/** Refuses a place for a copy of the store unless it is free, or has nothing but an older layout. */
export function checkFolderOutput({ files }: Store, output: string, warn: Warn): void {
  const existing = output === "-" ? undefined : fs.statSync(output, { throwIfNoEntry: false });
  if (output === "-" || existing?.isDirectory() === false) {
    throw new UsageError(
      `${files.name} is a layout folder, and so is its result, but -o ${output} is none`,
      "name a new folder, or leave out -o to change it in place",
    );
  }
  const place = fs.realpathSync(existing ? output : dirname(resolve(output)));
  if (`${place}/`.startsWith(`${fs.realpathSync(files.name)}/`))
    throw new UsageError(`-o ${output} lies inside ${files.name}`, "name a folder beside it");
  fs.accessSync(place, fs.constants.W_OK);
  const isReplaceable = (name: string): boolean =>
    [OF_A_LAYOUT, NAMED_BY_DIGEST, LEFTOVER].some((pattern) => pattern.test(name)) ||
    (files.lstat(`/${name}`) !== undefined && fs.existsSync(join(place, "oci-layout")));
  const holdsInput = fs.realpathSync(files.name).startsWith(`${place}/`);
  const other = existing && fs.readdirSync(place).find((name) => holdsInput || !isReplaceable(name));
  if (other) throw new UsageError(`-o ${output} has ${other}, which is no part of a layout`, "name a new folder");
  if (/\.(tar(\.\w+)?|tgz)$/.test(output))
    warn("output-format", `${output} is a layout folder whatever its name says, as kmodtrim converts nothing`);
}

/** A new folder appears whole. In one that is there, the index changes once all blobs are in, and the old go last. */
export async function writeFolder(store: Store, output: string, warn: Warn): Promise<void> {
  const path = resolve(output);
  const beside = join(dirname(path), `.${basename(path)}.kmodtrim-new`);
  // A run may have been killed between its renaming and its tidying.
  const isStaged = !fs.existsSync(path) || fs.existsSync(beside);
  const lock = await (isStaged ? makeLockedFolder(beside) : openLocked(path, "r", "exclusive"));
  try {
    if (isStaged) removeOnExit(beside);
    if (fs.existsSync(path)) return await copyInto(path, store, warn);
    const staged = unsharedPath(beside);
    fs.mkdirSync(staged);
    await copyInto(staged, store, warn);
    fs.renameSync(staged, path);
    syncFolder(dirname(path));
  } finally {
    try {
      if (isStaged) removeScratch(beside);
    } finally {
      fs.closeSync(lock);
    }
  }
}

async function copyInto(folder: string, store: Store, warn: Warn): Promise<void> {
  const { files } = store;
  const target = directoryImage(folder, warn);
  const wanted = new Map([...files.walk("/")].filter(([path]) => !LEFTOVER.test(path)));
  const written = new Map(files.changes().writes.map((write) => [write.path, write]));
  for (const [path, { type, target: link }] of wanted) {
    const write = written.get(path);
    if (type === "folder") target.makeFolder(path);
    else if (link !== undefined) target.symlink(path, link);
    else if (write && !write.large) target.write(path, write.data);
    else if (type === "file") target.writeLarge(path, write?.large ?? store.bytesOf(path, files.describe(path)));
  }
  removeAll(
    target,
    [...target.walk("/").keys()].filter((path) => !wanted.has(path)),
  );
  await target.commit();
}
