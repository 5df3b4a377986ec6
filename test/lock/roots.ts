import { readFileSync } from "node:fs";
import { join } from "node:path";
import { succeed } from "../support/kmodtrim.ts";
import { scratch } from "../support/system.ts";
import { put, smallRoot } from "../support/tree.ts";

export const MODULES = {
  "kernel/nic.ko.xz": { depends: ["mii"], firmware: "nic.bin" },
  "kernel/mii.ko": {},
  "kernel/dccp.ko": {},
  "kernel/dccp_ipv4.ko": { depends: ["dccp"] },
  "kernel/spare.ko": { firmware: "spare.bin" },
};
export const BUILT_IN = { "kernel/inside.ko": { license: "GPL" } };

export const device = (options = {}, modules = MODULES) => smallRoot(modules, { builtin: BUILT_IN, ...options });

export function hostFile(content, name = "file") {
  const folder = scratch();
  put(folder, { [name]: content });
  return join(folder, name);
}

export const lsmod = (names = "nic inside") => ["--lsmod", hostFile(`${names.replaceAll(" ", "\n")}\n`, "lsmod.txt")];
export const textOf = (path) => readFileSync(path, "utf8");

/** The lock that a command line writes. */
export async function lockBy(...args) {
  const path = join(scratch(), "kmodtrim.lock");
  await succeed([...args, "--lock", path]);
  return path;
}
