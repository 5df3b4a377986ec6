import { fstatSync } from "node:fs";
import { MIB } from "../../support/limits.ts";
import { findTool, startTool, type Tool } from "../../support/tools.ts";

export type Range = [start: number, end: number];

export const ZEROS = Buffer.alloc(MIB);

export const alignUp = (value: number, unit: number): number => Math.ceil(value / unit) * unit;

export function isZero(bytes: Buffer): boolean {
  return bytes.equals(bytes.length <= MIB ? ZEROS.subarray(0, bytes.length) : Buffer.alloc(bytes.length));
}

/** What is left of sorted `ranges` without `holes`, which may come in any order and overlap. */
export function subtract(ranges: readonly Range[], holes: readonly Range[]): Range[] {
  const sorted = holes.toSorted((a, b) => a[0] - b[0]);
  const left: Range[] = [];
  let next = 0;
  let covered = 0;
  for (const [start, end] of ranges) {
    let at = Math.max(start, covered);
    for (let hole = sorted[next]; hole && hole[0] < end; hole = sorted[++next]) {
      if (hole[0] > at) left.push([at, hole[0]]);
      covered = Math.max(covered, hole[1]);
      at = Math.max(at, covered);
    }
    if (at < end) left.push([at, end]);
  }
  return left;
}

const PERL: Tool = { command: "perl", package: "perl-base" };

/**
 * Prints the start and end of each stretch of its input that is no hole, which Node.js can't ask for. FIEMAP comes
 * first, as in bmaptool: SEEK_DATA takes what fallocate reserved for a hole, and serves only where there is no FIEMAP.
 */
const MAPPER = String.raw`
my ($size, $at, $most) = (-s STDIN, 0, 1000);
while ($at < $size) {
  my $map = pack("Q Q L L L L", $at, $size - $at, 1, 0, $most, 0) . "\0" x (56 * $most);
  ioctl(STDIN, 0xC020660B, $map) or last;
  my $count = unpack("x20 L", $map) or exit;
  for my $index (0 .. $count - 1) {
    my ($start, $length) = unpack("Q x8 Q", substr($map, 32 + 56 * $index, 24));
    print $start, " ", $at = $start + $length, "\n";
  }
}
while ($at < $size) {
  my $start = sysseek(STDIN, $at, 3) or exit !$!{ENXIO};
  $at = sysseek(STDIN, $start, 4) or exit 1;
  print $start + 0, " $at\n";
}
`;

/** The holes of an open file, in order. Where they can't be told, it has none, which is always safe. */
export async function holesOf(fd: number): Promise<Range[]> {
  const { size } = fstatSync(fd);
  if (!findTool(PERL)) return [];
  const { child, done } = startTool(PERL, ["-e", MAPPER], { stdio: [fd, "pipe", "pipe"] });
  const chunks: Buffer[] = [];
  child.stdout?.on("data", (chunk: Buffer) => chunks.push(chunk));
  const isMapped = await done.then(Boolean, () => false);
  const lines = Buffer.concat(chunks)
    .toString()
    .matchAll(/^(\d+) (\d+)$/gm);
  const mapped = Array.from(lines, ([, start, end]): Range => [Number(start), Number(end)]);
  return isMapped ? subtract([[0, size]], mapped) : [];
}
