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

const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1];

test.for(targets.filter(({ arch }) => arch === "amd64"))("emlog's write rate on $name", async (target) => {
  const { status, output } = await bootBusybox({ ...(await emlogGuest(target)), script });
  expect(status, output).toBe(0);

  const rounds = output
    .trim()
    .split("\n")
    .map((line) => {
      const [buffers, nothing, first, last, all] = line.split(" ").map(Number);
      return { buffers, nothing, first, last, all };
    });
  const share = (buffers: number, node: "first" | "last" | "all") =>
    median(rounds.filter((round) => round.buffers === buffers).map((round) => round[node] / round.nothing));

  console.log(
    [
      `emlog on ${target.name}: 80-byte writes as a share of /dev/null's rate (target 0.6)`,
      `  /dev/null                          ${median(rounds.map(({ nothing }) => nothing))} writes/s`,
      `  1 buffer                           ${share(1, "first").toFixed(2)}`,
      `  1,000 buffers, the oldest          ${share(1000, "first").toFixed(2)}`,
      `  1,000 buffers, the newest          ${share(1000, "last").toFixed(2)}`,
      `  1,000 buffers, each in turn        ${share(1000, "all").toFixed(2)}`,
    ].join("\n"),
  );
});
