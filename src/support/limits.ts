import { Refusal } from "./errors.ts";

export const MIB = 1024 * 1024;

/** Far above real use; docs/limits.md lists them. */
export const LIMITS = {
  archiveHeaderBytes: 4 * MIB,
  configurationBytes: 16 * MIB,
  yamlBytes: MIB,
  databaseBytes: 128 * MIB,
  moduleBytes: 1024 * MIB,
  programBytes: 128 * MIB,
  scannedBytes: 1024 * MIB,
  programParts: 2000,
  initramfsBytes: 2000 * MIB,
  consoleBytes: 64 * MIB,
  memoryRootBytes: 1536 * MIB,
  virtualDiskBytes: 8 * MIB * MIB,
  firmwareNames: 200_000,
  entries: 1_000_000,
  manifests: 10_000,
  pathBytes: 4096,
  treeBytes: 4 * MIB,
  treeNodes: 20_000,
  treeDepth: 64,
  pathDepth: 256,
  linkDepth: 40,
  includeDepth: 32,
} as const;

export function tooLarge(what: string, limit: number): Refusal {
  return new Refusal(
    "limit",
    `${what} is larger than the limit of ${limit / MIB} MiB`,
    "check that it is the right file",
  );
}
