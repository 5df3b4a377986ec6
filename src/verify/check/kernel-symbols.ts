import { gunzipSync } from "node:zlib";
import type { Image } from "../../image/image.ts";
import type { Kernel } from "../../modules/kernels.ts";
import { moduleName } from "../../modules/names.ts";
import type { Crcs } from "../../modules/symbols.ts";
import { describeError } from "../../support/errors.ts";
import { LIMITS } from "../../support/limits.ts";
import type { Warn } from "../../support/warnings.ts";

export interface KernelSymbols {
  /** What the kernel itself exports; undefined if the image doesn't say. */
  exported: Crcs | undefined;
  /** Where that was read, or else why it is not known. */
  source: string;
  /** Symbols with the module that exported them when the kernel was built, or when the index was. */
  exporters: Map<string, string>;
}

export function readKernelSymbols(image: Image, { version, folder }: Kernel, warn: Warn): KernelSymbols {
  const text = (path: string): string => {
    const bytes = image.read(path);
    try {
      const isPacked = bytes && path.endsWith(".gz");
      return (isPacked ? gunzipSync(bytes, { maxOutputLength: LIMITS.databaseBytes }) : bytes)?.toString() ?? "";
    } catch (error) {
      warn("unread-symbols", `${image.describe(path)} is passed over: ${describeError(error)}`);
      return "";
    }
  };
  const indexed = text(`${folder}/modules.symbols`).matchAll(/^alias symbol:(\S+) (\S+)$/gm);
  const exporters = new Map(Array.from(indexed, ([, symbol = "", module = ""]) => [symbol, module]));

  for (const source of [
    `${folder}/build/Module.symvers`,
    `/usr/src/linux-headers-${version}/Module.symvers`,
    `${folder}/Module.symvers`,
    `${folder}/symvers.gz`,
    `/boot/symvers-${version}.gz`,
  ]) {
    const exported: Crcs = new Map();
    for (const [, crc, symbol = "", owner = ""] of text(source).matchAll(/^(0x[0-9a-f]{8})\t(\S+)\t(\S+)/gm)) {
      // A kernel without modversions writes zeros.
      if (owner === "vmlinux") exported.set(symbol, Number(crc) || undefined);
      else exporters.set(symbol, moduleName(owner));
    }
    if (exported.size > 0) return { exported, source, exporters };
  }
  const maps = [`/boot/System.map-${version}`, `${folder}/System.map`].filter((path) => image.stat(path));
  for (const source of maps) {
    const names = text(source).match(/(?<= __ksymtab_)\S+/g);
    if (names) return { exported: new Map(names.map((name) => [name, undefined])), source, exporters };
  }
  const map = maps[0] ? `${maps[0]} is a stub` : "the image has no System.map";
  return { exported: undefined, source: `${map}, and no Module.symvers is installed`, exporters };
}
