import { readFileSync, realpathSync } from "node:fs";
import { parseProcModules } from "../modules/loaded.ts";
import { describeError, Refusal, UsageError } from "../support/errors.ts";
import { runTool, type Tool } from "../support/tools.ts";

const MODPROBE: Tool = { command: "modprobe", package: "kmod" };

/** Loading acts on the running kernel, which belongs to no other root. */
export function requireLiveRoot(root: string, flag: string): void {
  if (realpathSync(root) !== "/")
    throw new UsageError(`${flag} acts on the running kernel, so it can't go with the root ${root}`);
}

export async function loadModules(names: readonly string[]): Promise<void> {
  await forEach(names, "its reference is recorded, but it did not load", (name) => runTool(MODPROBE, ["--", name]));
}

export async function unloadModules(names: readonly string[]): Promise<void> {
  await forEach(names, "its last reference is gone, but it stays loaded", async (name) => {
    const loaded = parseProcModules(readFileSync("/proc/modules", "utf8")).get(name);
    if (!loaded) return;
    const { usedBy: users, useCount: count = 0 } = loaded;
    if (users.length > 0) throw new Refusal("busy", `it is in use by ${users.join(", ")}`);
    if (count > 0) throw new Refusal("busy", `it is in use by ${count} open files, mounts or devices`);
    await runTool(MODPROBE, ["-r", "--", name]);
  });
}

/** Tries every module, and those that failed again while any succeeds: one may be held by another in the list. */
async function forEach(
  names: readonly string[],
  consequence: string,
  act: (name: string) => Promise<unknown>,
): Promise<void> {
  const failures = new Map<string, string>();
  for (const name of names) await act(name).catch((error: unknown) => failures.set(name, describeError(error)));
  if (failures.size === 0) return;
  if (failures.size < names.length) return forEach([...failures.keys()], consequence, act);
  throw new Refusal(
    "tool-failed",
    Array.from(failures, ([name, cause]) => `${name}: ${consequence}: ${cause}`).join("\n"),
  );
}
