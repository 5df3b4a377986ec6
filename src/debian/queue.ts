import { resolve } from "node:path";
import * as z from "zod/mini";
import type { Image } from "../image/image.ts";
import { packageFiles } from "../packages/dpkg/lists.ts";
import { Status } from "../packages/dpkg/status.ts";
import { shapeOf } from "../selection/schemas.ts";
import { mapFiles, mapOptions, storedIn } from "../selection/setting.ts";
import { type CompleteOptions, PRUNE_SETTINGS } from "../selection/settings.ts";
import { readRecord } from "../selection/stored.ts";
import type { Warn } from "../support/warnings.ts";
import { finishAfterDpkg } from "./hook.ts";

const QUEUE_FILE = "/var/lib/kmodtrim/queue.json";
const QUEUED_SETTINGS = storedIn(PRUNE_SETTINGS, "queue");

const Job = z.object({
  /** `upgrade` is the kernel hook's: it never fails, and keeps everything when in doubt. */
  kind: z.enum(["prune", "limopack", "upgrade"]),
  ...shapeOf(QUEUED_SETTINGS),
});
/** A prune that waits for dpkg to finish. Its selection is already stored. */
export type Job = z.infer<typeof Job>;
const Queue = z.object({ format: z.literal(1), jobs: z.array(Job) });

/** The job will run in another folder, so its paths are absolute. A group is an object, as older releases demand. */
export function jobOf(kind: Job["kind"], options: CompleteOptions): Job {
  const queued = mapOptions(QUEUED_SETTINGS, options, (value, setting) =>
    setting.kind === "group" && typeof value === "boolean" ? (value ? {} : undefined) : value,
  );
  return { kind, ...mapFiles(QUEUED_SETTINGS, queued, (path) => (path === "-" ? path : resolve(path))) };
}

export function readQueue(image: Image): Job[] {
  return readRecord(image, QUEUE_FILE, Queue, 1, "delete it and run kmodtrim prune")?.jobs ?? [];
}

export function writeQueue(image: Image, jobs: readonly Job[]): void {
  if (jobs.length === 0) image.remove(QUEUE_FILE);
  else image.write(QUEUE_FILE, `${JSON.stringify({ format: 1, jobs }, null, 1)}\n`);
}

export function isSameJob(a: Job, b: Job): boolean {
  return JSON.stringify(Job.parse(a)) === JSON.stringify(Job.parse(b));
}

export function enqueue(image: Image, job: Job, warn: Warn): void {
  writeQueue(image, [...readQueue(image).filter((queued) => !isSameJob(queued, job)), job]);
  finishAfterDpkg(image, warn);
}

/** The postinst of each package with a kernel's files or a DKMS module, and the initramfs's trigger, must still find every module. */
export function unsettledPackages(image: Image): string[] {
  const status = Status.read(image);
  const owners = packageFiles(image, ["/lib/modules/", "/boot/vmlinu", "/dkms.conf\n"]).map(({ infoName }) => infoName);
  return [...owners, "initramfs-tools", "dracut"]
    .flatMap((name) => status?.find(name) ?? [])
    .filter((stanza) => stanza.isMidway || stanza.state === "triggers-pending")
    .map(({ name }) => name);
}
