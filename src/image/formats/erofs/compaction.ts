import type { Range } from "../../bytes/ranges.ts";
import { indexAt } from "./inodes.ts";

/** Some ranges, which may overlap, moved together so that nothing else lies between them. */
export class Compaction {
  readonly ranges: Range[] = [];
  readonly size: number = 0;
  private readonly moves: { start: number; to: number }[] = [];

  constructor(ranges: readonly Range[]) {
    for (const [start, end] of ranges.toSorted((a, b) => a[0] - b[0])) {
      let last = this.ranges.at(-1);
      if (!last || last[1] < start) {
        last = [start, start];
        this.ranges.push(last);
        this.moves.push({ start, to: this.size });
      }
      this.size += Math.max(0, end - last[1]);
      last[1] = Math.max(last[1], end);
    }
  }

  /** Where a byte of one of the ranges comes to lie. */
  moved(offset: number): number {
    const { start = 0, to = 0 } = this.moves[indexAt(this.moves, offset)] ?? {};
    return to + offset - start;
  }
}
