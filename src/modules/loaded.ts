import { realpathSync } from "node:fs";
import type { Image } from "../image/image.ts";
import { meaningfulLines } from "../support/text.ts";
import type { Kernel } from "./kernels.ts";

/** A row of lsmod. */
export interface Loaded {
  /** In memory. */
  bytes: number;
  /** Modules, open files, mounts and devices that hold it. Absent if the kernel can't unload. */
  useCount?: number;
  usedBy: string[];
}

/** What is loaded, if the image is the root of this machine and runs this kernel. */
export function loadedModules(image: Image, { version }: Kernel): Map<string, Loaded> | undefined {
  if (!image.format.isInPlace || realpathSync(image.name) !== "/") return undefined;
  const running = image.readText("/proc/sys/kernel/osrelease")?.trim() ?? version;
  const text = running === version ? image.readText("/proc/modules") : undefined;
  return text === undefined ? undefined : parseProcModules(text);
}

export function parseProcModules(text: string): Map<string, Loaded> {
  return new Map(
    meaningfulLines(text).map((line) => {
      const [name = "", size, count = "", holders = ""] = line.text.split(/\s+/);
      const useCount = /^\d+$/.test(count) ? Number(count) : undefined;
      return [name, { bytes: Number(size), useCount, usedBy: holders.split(",").filter((each) => /^\w/.test(each)) }];
    }),
  );
}
