import { expect, test } from "vitest";
import { emlogGuest, targets } from "../test/kernel/builds.ts";
import { bootBusybox } from "../test/support/busybox-guest.ts";

const script = `set -e
for buffers in 1 1000; do
  insmod /emlog.ko
  mkdir /tmp/$buffers
  cd /tmp/$buffers
  rate $buffers >rounds
  sed "s/^/$buffers /" rounds
  rmmod emlog
done`;

function parseRound(line: string) {
  const [buffers, devNull, first, last, inTurn, nullsInTurn] = line.split(" ").map(Number);
  return { buffers, devNull, first, last, inTurn, nullsInTurn };
}
type Rate = keyof ReturnType<typeof parseRound>;

const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

test.for(targets.filter(({ arch }) => arch === "amd64"))("emlog's write rate on $name", async (target) => {
  const { status, output } = await bootBusybox({ ...(await emlogGuest(target)), script });
  expect(status, output).toBe(0);

  const rounds = output.trim().split("\n").map(parseRound);
  const share = (buffers: number, rate: Rate, base: Rate = "devNull") =>
    median(rounds.filter((round) => round.buffers === buffers).map((round) => round[rate] / round[base])).toFixed(2);

  console.log(
    [
      `emlog on ${target.name}: 80-byte writes as a share of /dev/null's rate (target 0.6)`,
      `  /dev/null                    ${median(rounds.map(({ devNull }) => devNull))} writes/s`,
      `  1 buffer                     ${share(1, "first")}`,
      `  1,000 buffers, the oldest    ${share(1000, "first")}`,
      `  1,000 buffers, the newest    ${share(1000, "last")}`,
      // Touching 1,000 files costs the kernel something whatever their driver, so this has a second baseline.
      `  1,000 buffers, each in turn  ${share(1000, "inTurn")}` +
        ` (${share(1000, "inTurn", "nullsInTurn")} of 1,000 null devices in turn)`,
    ].join("\n"),
  );
});
