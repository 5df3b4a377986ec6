import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import type { Image } from "../../image/image.ts";
import { LIMITS } from "../../support/limits.ts";
import { blameFullScratch, makeScratch, removeScratch } from "../../support/scratch.ts";
import { requireTool, type Tool, ToolFailure } from "../../support/tools.ts";
import { traceTool } from "../../support/trace.ts";
import { unusable } from "../core/records.ts";
import type { Store } from "./store.ts";

const SQLITE: Tool = { command: "sqlite3", package: "sqlite3" };
const MAGIC = "SQLite format 3\0";
const COPY = "rpmdb";
const LOG = "-wal";
const KEEP_LOG = [".dbconfig no_ckpt_on_close on", "PRAGMA wal_autocheckpoint = 0;"];
/** Only a database whose views or triggers never end takes this long. */
const PATIENCE_MS = 120_000;

/** The program works on a copy, so it never opens the image's own files. */
export const sqlite: Store = {
  file: "rpmdb.sqlite",
  isLocked: true,

  read(image, path) {
    if (image.stat(`${path}-journal`)?.size)
      throw unusable("rpmdb.sqlite-journal holds the work of an rpm that was interrupted");
    return withCopy(image, path, (folder) => {
      const dump = "SELECT count(writefile(printf('%d', hnum), blob)) FROM Packages;";
      const [verdict] = run(folder, ["PRAGMA quick_check(1);", dump]).split("\n");
      if (verdict !== "ok") throw unusable("rpmdb.sqlite is damaged");
      const ids = readdirSync(folder).filter((name) => /^\d+$/.test(name));
      return new Map(ids.map((id) => [Number(id), readFileSync(`${folder}/${id}`)]));
    });
  },

  /**
   * Where the write-ahead log has transactions, the change joins them there, and the database stays as it is. Moving
   * them into the database would change two files, and a kill between those would leave a log that doesn't fit.
   */
  write(image, path, headers) {
    const ending = image.stat(path + LOG)?.size ? LOG : "";
    withCopy(image, path, (folder) => {
      for (const [id, header] of headers) writeFileSync(`${folder}/${id}`, header);
      const updates = [...headers.keys()].map(
        (id) => `UPDATE Packages SET blob = readfile('${id}') WHERE hnum = ${id};`,
      );
      run(folder, [...(ending ? KEEP_LOG : []), "BEGIN;", ...updates, "COMMIT;"]);
      image.write(path + ending, readFileSync(`${folder}/${COPY}${ending}`));
    });
  },
};

function withCopy<T>(image: Image, path: string, use: (folder: string) => T): T {
  const database = image.read(path, LIMITS.moduleBytes);
  if (database?.toString("latin1", 0, MAGIC.length) !== MAGIC) throw unusable("rpmdb.sqlite is no SQLite database");
  const folder = makeScratch("large");
  try {
    writeFileSync(`${folder}/${COPY}`, database);
    writeFileSync(`${folder}/${COPY}${LOG}`, image.read(path + LOG, LIMITS.moduleBytes) ?? "");
    return use(folder);
  } catch (error) {
    throw blameFullScratch(error, folder);
  } finally {
    removeScratch(folder);
  }
}

/** It blocks, as a plan asks who owns a file in the middle of work that does. */
function run(folder: string, statements: readonly string[]): string {
  const args = ["-batch", "-bail", "-init", "/dev/null", COPY];
  traceTool(SQLITE.command, args);
  const input = ["PRAGMA trusted_schema = OFF;", "PRAGMA synchronous = OFF;", ...statements, ""].join("\n");
  const options = { cwd: folder, input, encoding: "utf8", timeout: PATIENCE_MS } as const;
  const { status, signal, stdout, stderr } = spawnSync(resolve(requireTool(SQLITE)), args, options);
  if (status === 0) return stdout;
  throw new ToolFailure(SQLITE, stderr?.replace(/^.* line \d+: /, "").split("\n")[0] || (signal ?? "it did not start"));
}
