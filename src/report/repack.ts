import type { RepackResult } from "../support/results.ts";
import { megabytes } from "../support/text.ts";
import { sizeLines } from "./summary.ts";

export function repackSummary(result: RepackResult): string[] {
  const written = result.packages.map(({ output, isRepacked, stockBytes, bytes }) =>
    isRepacked
      ? `  wrote ${output}: ${megabytes(stockBytes)} -> ${megabytes(bytes)}`
      : `  copied ${output}, which has nothing to remove`,
  );
  return [...sizeLines(result), ...written];
}
