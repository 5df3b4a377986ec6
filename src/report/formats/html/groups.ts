import type { KernelResult, PlannedFile, PlanResult } from "../../../plan/result.ts";
import { baseName } from "../../../support/file-names.ts";
import type { DeviceTreePlan, FirmwarePlan } from "../../../support/results.ts";
import { chainTo, describeReason, describeTwin, describeVetoed, reasonsByName } from "../../reasons.ts";

/** A module, a firmware file or a device tree. */
export interface Item {
  name: string;
  path: string;
  subsystem: string;
  bytes: number;
  isKept: boolean;
  /** From the evidence to this item; for a removed one, why it goes. */
  chain: { name?: string; text: string }[];
  otherReasons: string[];
}

/** One kernel's modules, the firmware, or the device trees. */
export interface Group {
  title: string;
  noun: string;
  items: Item[];
}

export function kernelGroup(kernel: KernelResult): Group {
  const needed = reasonsByName(kernel);
  const item = ({ name, path, bytes }: PlannedFile) => ({ name, path, bytes, subsystem: subsystemOf(path) });
  const kept = kernel.keep.map((file) => ({
    ...item(file),
    isKept: true,
    chain: file.hiddenBy ? [{ text: describeTwin(file) }] : chainTo(needed, file.name),
    otherReasons: file.hiddenBy ? [] : file.reasons.slice(1).map(describeReason),
  }));
  const removed = kernel.remove.map((file) => {
    const why = file.veto ? describeVetoed(file.veto) : "nothing asks for it";
    const text = file.hiddenBy ? `modprobe loads ${file.hiddenBy} in its place` : why;
    return { ...item(file), isKept: false, chain: [{ text }], otherReasons: [] };
  });
  return { title: `Kernel ${kernel.version}`, noun: "module", items: [...kept, ...removed] };
}

/** The firmware and the device trees, where those are pruned. Their vendors' folders stand for subsystems. */
export function fileGroups({ firmware, deviceTrees }: PlanResult): Group[] {
  return [
    ...(firmware ? [fileGroup("Firmware", firmware, (folders) => folders[0])] : []),
    ...(deviceTrees ? [fileGroup("Device trees", deviceTrees, (folders) => folders.at(-1))] : []),
  ];
}

function fileGroup(
  title: string,
  { keep, remove }: FirmwarePlan | DeviceTreePlan,
  vendorOf: (folders: string[]) => string | undefined,
): Group {
  const item = ({ path, bytes }: { path: string; bytes: number }) => ({
    name: baseName(path),
    path,
    bytes,
    subsystem: vendorOf(path.split("/").slice(0, -1)) || "other",
  });
  return {
    title,
    noun: "file",
    items: [
      ...keep.map((file) => {
        const [text = "", ...otherReasons] = file.reasons.map(describeReason);
        return { ...item(file), isKept: true, chain: [{ text }], otherReasons };
      }),
      ...remove.map((file) => ({ ...item(file), isKept: false, chain: [{ text: "not needed" }], otherReasons: [] })),
    ],
  };
}

/** The top folder, but deeper where one folder would be half of the kernel. */
function subsystemOf(path: string): string {
  const folders = path
    .replace(/^kernel\//, "")
    .split("/")
    .slice(0, -1);
  const isSplit = folders[1] === "net" && (folders[2] === "ethernet" || folders[2] === "wireless");
  return folders.slice(0, folders[0] !== "drivers" ? 1 : isSplit ? 3 : 2).join("/") || "other";
}
