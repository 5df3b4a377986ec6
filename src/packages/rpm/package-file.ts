import type { PackageFormat } from "../core/package-file.ts";

export const RPM_FILES: PackageFormat = {
  fromBytes: async (bytes, { workspace }) =>
    bytes.has(0, "\xed\xab\xee\xdb") ? (await import("./payload.ts")).openRpm(bytes, workspace) : undefined,
};
