import type { ModuleFile } from "../../modules/kernels.ts";
import { chainTo, type KernelOutcome } from "../../plan/outcome.ts";
import { describeVeto } from "../../plan/warnings.ts";
import { baseName } from "../../support/file-names.ts";
import type { DeviceTreePlan, FirmwarePlan, Plan } from "../../support/results.ts";
import { describeReason, describeTwin } from "../reasons.ts";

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

export function kernelGroup({ catalog, closure, kept, removed }: KernelOutcome): Group {
  const item = ({ name, path, bytes }: ModuleFile) => ({ name, path, bytes, subsystem: subsystemOf(path) });
  const whyRemoved = (file: ModuleFile): string => {
    const winner = catalog.modules.get(file.name);
    if (winner && winner.path !== file.path) return `modprobe loads ${winner.path} in its place`;
    const veto = closure.vetoed.get(file.name);
    return veto
      ? `${describeVeto(veto)}; otherwise it would stay (${describeReason(veto.reason)})`
      : "nothing asks for it";
  };
  return {
    title: `Kernel ${catalog.version}`,
    noun: "module",
    items: [
      ...kept.map((file) => ({
        ...item(file),
        isKept: true,
        chain: file.isShadowed
          ? [{ text: describeTwin(catalog, file.name, file.path) }]
          : chainTo(closure, file.name).map(({ name, reason }) => ({ name, text: describeReason(reason) })),
        otherReasons: file.isShadowed ? [] : (closure.needed.get(file.name) ?? []).slice(1).map(describeReason),
      })),
      ...removed.map((file) => ({
        ...item(file),
        isKept: false,
        chain: [{ text: whyRemoved(file) }],
        otherReasons: [],
      })),
    ],
  };
}

/** The firmware and the device trees, where those are pruned. Their vendors' folders stand for subsystems. */
export function fileGroups({ firmware, deviceTrees }: Plan): Group[] {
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
