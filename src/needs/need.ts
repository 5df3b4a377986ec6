import type { Image } from "../image/image.ts";
import type { Catalog } from "../modules/catalog.ts";
import { type Resolution, resolveFamily, resolveRequest, resolveSelector } from "../modules/resolve.ts";
import type { Warn } from "../support/warnings.ts";
import type { Reason } from "./reason.ts";

/** Something that the device will ask its kernel for. */
export interface Need {
  what: string;
  /**
   * How to read `what`. By default it is a request to modprobe: a name or an alias such as `fs-vfat`. A `selector`
   * is anything that `--keep` takes. A `family` is a glob over aliases, such as `nft-expr-*`.
   */
  as?: "selector" | "family";
  /** Selectors. The need arises only once a module that one of them matches is itself needed. */
  when?: readonly string[];
  /** Set where the user named a module and should hear that the kernel lacks it. */
  warnIfMissing?: boolean;
  /** Set for a guess, or a need that hangs on hardware that may be absent: `check` only warns when it is unmet. */
  optional?: boolean;
  /** Set where `--drop` must not win. */
  pinned?: boolean;
  /** Set where some kernels have no such module, and lack nothing by that. */
  ifPresent?: boolean;
}

export interface ExplainedNeed extends Need {
  reason: Reason;
}

export interface Context {
  image: Image;
  catalog: Catalog;
  warn: Warn;
  /** Hears of each started program that is in no table, with the line that starts it. */
  onUnknownProgram?(path: string, reason: Reason): void;
}

export function resolveNeed(catalog: Catalog, { what, as }: Need): Resolution {
  if (as === "selector") return resolveSelector(catalog, what);
  return as === "family" ? resolveFamily(catalog, what) : resolveRequest(catalog, what);
}
