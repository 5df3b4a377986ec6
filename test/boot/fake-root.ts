import { smallRoot, VERSION } from "../support/tree.ts";

export const KERNEL = `boot/vmlinuz-${VERSION}`;
export const X86_HEADER = `${" ".repeat(0x202)}HdrS`;
const SYSTEM = {
  [KERNEL]: X86_HEADER,
  ...Object.fromEntries(["sbin/init", "bin/sh", "bin/cat", "bin/mount", "bin/sleep"].map((path) => [path, "x"])),
};

/** A root that passes for a bootable one until a guest starts. */
export const fakeRoot = (files = {}, builtin = []) =>
  smallRoot(
    { "kernel/a.ko": {} },
    { files: { ...SYSTEM, ...files }, builtin: Object.fromEntries(builtin.map((name) => [`kernel/${name}.ko`, {}])) },
  );
