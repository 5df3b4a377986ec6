import type { Image } from "../../image/image.ts";
import { Elf } from "../../modules/elf.ts";
import { Refusal } from "../../support/errors.ts";
import type { Architecture } from "./kernel.ts";

const LOOKUP = "kmod_module_new_from_lookup";
const PT_LOAD = 1;
const ABI = {
  amd64: { triplet: "x86_64-linux-gnu", secondArgument: "%si" },
  arm64: { triplet: "aarch64-linux-gnu", secondArgument: "%x1" },
};

/**
 * udev and systemd load modules without running modprobe, and log most misses only when debugging. This uprobe on
 * libkmod's one lookup function shows all that they ask for. It is undefined with no libkmod, and empty where the
 * function can't be found.
 */
export function libkmodProbe(image: Image, architecture: Architecture): string | undefined {
  const { triplet, secondArgument } = ABI[architecture];
  const path = [`lib/${triplet}`, "lib64", "lib"]
    .flatMap((folder) => [`/usr/${folder}/libkmod.so.2`, `/${folder}/libkmod.so.2`])
    .find((candidate) => image.stat(candidate)?.type === "file");
  if (path === undefined) return undefined;
  try {
    const offset = functionOffset(image.read(path) as Buffer, LOOKUP);
    if (offset === undefined) return "";
    return `p:kmodtrim/lookup ${path}:0x${offset.toString(16)} by=$comm name=+0(${secondArgument}):string\n`;
  } catch (error) {
    if (error instanceof Refusal) return "";
    throw error;
  }
}

/** Where in a 64-bit shared library's file an exported function starts. */
function functionOffset(bytes: Buffer, name: string): number | undefined {
  const elf = new Elf(bytes, "libkmod");
  const [symbols, names] = [elf.section(".dynsym"), elf.section(".dynstr")];
  if (!elf.is64 || !symbols || !names) return undefined;
  let address = 0;
  for (let at = 0; at < symbols.length && address === 0; at += 24) {
    if (elf.string(names, elf.number(symbols, at, 4)) === name) address = elf.number(symbols, at + 8, 8);
  }
  for (let index = 0; address > 0 && index < elf.number(bytes, 56, 2); index++) {
    const at = elf.number(bytes, 32, 8) + index * 56;
    const within = address - elf.number(bytes, at + 16, 8);
    const holdsIt = elf.number(bytes, at, 4) === PT_LOAD && within >= 0 && within < elf.number(bytes, at + 32, 8);
    if (holdsIt) return elf.number(bytes, at + 8, 8) + within;
  }
  return undefined;
}
