import type { Format, FormatOptions, Unwrapped, Wrapper } from "../tree/storage.ts";
import { compressed } from "./compression.ts";
import { uBoot } from "./u-boot.ts";

/** A virtual machine's disk, which holds a disk or a filesystem. */
const qcow2: Wrapper = {
  unwrap: async (file, workspace) =>
    file.has(0, "QFI\xfb") ? (await import("./qcow2/convert.ts")).unwrapQcow2(file, workspace) : undefined,
};

/** From the outermost to the innermost. Each is taken off at most once. */
const WRAPPERS: readonly Wrapper[] = [compressed, qcow2, uBoot];

/** Takes off the wrappers that are left, but stops at the `format` that the caller expects, if it expects one. */
export async function unwrapAll(
  start: Unwrapped,
  { workspace, isInner }: Pick<FormatOptions, "workspace" | "isInner">,
  format?: Format,
): Promise<Unwrapped> {
  let content = start;
  for (const wrapper of WRAPPERS.filter((each) => isInner || !each.isInner)) {
    if (format?.recognises(content.bytes)) break;
    const outer = content;
    const inner = await wrapper.unwrap(outer.bytes, workspace);
    if (inner) content = { ...outer, ...inner, wrap: (output) => inner.wrap(outer.wrap(output)) };
  }
  return content;
}
