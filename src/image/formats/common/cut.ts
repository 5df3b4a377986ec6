import { Refusal } from "../../../support/errors.ts";
import type { FormatOptions } from "../../tree/storage.ts";

/** For an archive that stops between two members. Some packers write it so, but so may a cut download look. */
export function noteMissingEnd(name: string, cause: string, { acceptsCut, warn }: Omit<FormatOptions, "output">): void {
  if (!acceptsCut) {
    throw new Refusal(
      "damaged-image",
      `${name} is damaged or truncated: ${cause}`,
      "make or fetch it again; if it is whole, prune it as a file, with -o naming another",
    );
  }
  warn("cut-image", `${name} may be cut short: ${cause}; if it is, files are missing, so make or fetch it again`);
}
