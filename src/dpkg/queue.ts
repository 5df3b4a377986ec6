import { realpathSync, statSync } from "node:fs";
import * as z from "zod/mini";
import type { Image } from "../image/image.ts";
import { readAsset } from "../support/assets.ts";
import { checked, parseJson } from "../support/schema.ts";
import { ADMIN_FOLDER } from "./status.ts";

const QUEUE_FILE = "/var/lib/kmodtrim/queue.json";
export const DPKG_HOOK = "/etc/dpkg/dpkg.cfg.d/kmodtrim";

const optionalText = z.optional(z.string());
const Job = z.object({
  /** `upgrade` is the kernel hook's: it never fails, and keeps everything when in doubt. */
  kind: z.enum(["prune", "limopack", "upgrade"]),
  kernel: optionalText,
  initramfs: z.optional(z.boolean()),
  unregister: optionalText,
  force: z.optional(z.boolean()),
  emlog: z.optional(
    z.object({
      kdir: optionalText,
      ko: optionalText,
      log: z.optional(z.array(z.string())),
      signKey: optionalText,
      signCert: optionalText,
    }),
  ),
});
/** A prune that waits for dpkg to finish. Its selection is already stored. */
export type Job = z.infer<typeof Job>;
const Queue = z.object({ format: z.literal(1), jobs: z.array(Job) });

/** Whether a dpkg that works on this very root is running us, from a maintainer script. */
export function isUnderDpkg(root: string): boolean {
  if (!process.env.DPKG_MAINTSCRIPT_PACKAGE || !statSync(root, { throwIfNoEntry: false })) return false;
  return realpathSync(root) === realpathSync(process.env.DPKG_ROOT || "/");
}

export function readQueue(image: Image): Job[] {
  const text = image.readText(QUEUE_FILE);
  if (text === undefined) return [];
  const [source, wayOut] = [image.describe(QUEUE_FILE), "delete it and run kmodtrim prune"];
  return checked(Queue, parseJson(text, source, wayOut), source, wayOut).jobs;
}

export function writeQueue(image: Image, jobs: readonly Job[]): void {
  if (jobs.length === 0) image.remove(QUEUE_FILE);
  else image.write(QUEUE_FILE, `${JSON.stringify({ format: 1, jobs }, null, 1)}\n`);
}

export function isSameJob(a: Job, b: Job): boolean {
  return JSON.stringify(Job.parse(a)) === JSON.stringify(Job.parse(b));
}

/** dpkg undoes an edit of its status made from a maintainer script, but not one from its post-invoke hook. */
export function installDpkgHook(image: Image): void {
  if (!image.lstat(DPKG_HOOK)) image.write(DPKG_HOOK, readAsset("templates/dpkg/dpkg.cfg"));
}

/** Queues a job. Gives a warning if this run of dpkg won't finish it. */
export function enqueue(image: Image, job: Job): string | undefined {
  writeQueue(image, [...readQueue(image).filter((queued) => !isSameJob(queued, job)), job]);
  // dpkg reads its configuration from the host, even with --root.
  const isOwnRoot = !process.env.DPKG_ROOT || realpathSync(process.env.DPKG_ROOT) === "/";
  const willFire = hookWillFire(image);
  if (isOwnRoot) installDpkgHook(image);
  if (willFire) return undefined;
  const command = isOwnRoot ? "kmodtrim finish" : `kmodtrim finish --root ${process.env.DPKG_ROOT}`;
  return `the prune is queued, but this run of dpkg started without kmodtrim's hook; when it has ended, run: ${command}`;
}

/** dpkg reads its hooks when it starts, which is also when it truncates its lock file. */
function hookWillFire(image: Image): boolean {
  const hook = statSync(DPKG_HOOK, { throwIfNoEntry: false });
  const lock = statSync(image.hostFile(`${ADMIN_FOLDER}/lock`) ?? "", { throwIfNoEntry: false });
  return hook !== undefined && lock !== undefined && hook.ctimeMs <= lock.mtimeMs;
}
