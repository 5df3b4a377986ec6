import { KMODTRIM } from "../support/kmodtrim.ts";
import { runGuest } from "../support/system.ts";

/** Runs a command line that boots a guest; see `run`. */
export const learning = (args, options = {}) => runGuest(process.execPath, [KMODTRIM, ...args], options);

/** By module, whom the learning boot saw ask for it. */
export const learnedIn = ({ kernels: [{ keep }] }) =>
  Object.fromEntries(
    keep.flatMap(({ name, reasons }) => {
      const askers = reasons.flatMap(({ kind, from }) => (kind === "learn" ? (from.split(", by ")[1] ?? "") : []));
      return askers.length > 0 ? [[name, askers.join()]] : [];
    }),
  );
