import { existsSync, readFileSync, realpathSync, statSync } from "node:fs";
import { release } from "node:os";
import type { Image } from "../image/image.ts";
import { WATCH_COMMAND, WATCH_STATE } from "../modules/config-files.ts";
import { parseProcModules } from "../modules/loaded.ts";
import { KEPT_FILE } from "../selection/kept-list.ts";
import { describeError, Refusal, UsageError } from "../support/errors.ts";
import { findTool, runTool, SHELL, type Tool } from "../support/tools.ts";
import type { Warn } from "../support/warnings.ts";

const MODPROBE: Tool = { command: "modprobe", package: "kmod" };
const UDEVADM: Tool = { command: "udevadm", package: "udev" };

/** Loading acts on the running kernel, which belongs to no other root. */
export function requireLiveRoot(root: string, flag: string): void {
  if (realpathSync(root) !== "/")
    throw new UsageError(`${flag} acts on the running kernel, so it can't go with the root ${root}`);
}

/**
 * Puts a committed change in force where the image is the running machine. A chroot counts only with a /run of its
 * own, and only if its watch runs already or `isLive` says so: else it is an image that is being built.
 */
export async function refreshRunningWatch(image: Image, warn: Warn, isLive = false): Promise<void> {
  if (!isRunningRoot(image) || !existsSync(WATCH_COMMAND)) return;
  const isRunning = existsSync(WATCH_STATE);
  if (!isRunning && !(existsSync(KEPT_FILE) && existsSync(`/lib/modules/${release()}`))) return;
  if (!isInitsOwn("/") && (isInitsOwn("/run") || !(isRunning || isLive))) return;
  try {
    // udev would otherwise take some seconds to notice our rule.
    if (existsSync("/run/udev/control") && findTool(UDEVADM)) await runTool(UDEVADM, ["control", "--reload"]);
    await runTool(SHELL, [WATCH_COMMAND, "scan"]);
  } catch (error) {
    warn("watch-partial", `the change takes effect only at the next boot: ${describeError(error)}`);
  }
}

function isRunningRoot(image: Image): boolean {
  const top = image.format.isInPlace ? image.hostFile("/") : undefined;
  return top !== undefined && realpathSync(top) === "/";
}

/** Whether the first process sees the same folder at this path. */
function isInitsOwn(path: string): boolean {
  try {
    const [ours, its] = [statSync(path), statSync(`/proc/1/root${path}`)];
    return ours.dev === its.dev && ours.ino === its.ino;
  } catch {
    return false;
  }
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
