import { beforeAll, describe, expect, test } from "vitest";
import { bootBusybox, type GuestResult } from "../support/busybox-guest.ts";
import { cases, prelude } from "./behaviour.ts";
import { emlogGuest, targets } from "./builds.ts";

// One record size for the short-write path, and one for the long.
const stressRuns = [
  { bytes: 64, records: 10_000 },
  { bytes: 1024, records: 1_500 },
].map(({ bytes, records }) => ({
  name: `no torn, stale or repeated record of ${bytes} bytes from four writers`,
  script: `load; mkemlog log 16; stress log ${bytes} ${records} || echo failed`,
}));

// Out-of-tree and unsigned; any other bit means that the kernel complained.
const expectedTaint = (1 << 12) | (1 << 13);
const taint = { name: "leaves no kernel warning", script: "cat /proc/sys/kernel/tainted" };

// arm64 is slow to emulate, so it runs what differs there: the tools' system calls, and a sample of the driver.
const groupsFor = (arch: string) => (arch === "amd64" ? cases : { writing: cases.writing, tools: cases.tools });

// One kernel of each version and of each architecture. `make test-all` boots all four.
const USUAL = ["6.1 amd64", "6.12 arm64"];
const booted = targets.filter(({ name }) => process.env.KMODTRIM_TEST_ALL || USUAL.includes(name));

describe.for(booted)("emlog on $name", (target) => {
  const groups = groupsFor(target.arch);
  const stress = target.arch === "amd64" ? stressRuns : [];
  const steps = [...Object.values(groups).flat(), ...stress, taint];
  let guest: GuestResult;
  const printed = (step: (typeof steps)[number]) =>
    guest.output.split("@@step\n")[steps.indexOf(step) + 1].split("\n").slice(0, -1);

  beforeAll(async () => {
    const script = steps.map(
      (step, index) => `echo @@step; mkdir /tmp/${index}; cd /tmp/${index}
        (${step.script})
        [ ! -d /sys/module/emlog ] || rmmod emlog`,
    );
    guest = await bootBusybox({ ...(await emlogGuest(target)), script: [prelude, ...script].join("\n") });
  });

  describe.for(Object.entries(groups))("%s", ([, group]) => {
    for (const step of group) test(step.name, () => expect(printed(step)).toEqual(step.output));
  });

  for (const step of stress) {
    test(step.name, () => {
      const readers = printed(step).map((line) => JSON.parse(line));
      expect(readers).toMatchObject(Array(3).fill({ torn: 0, stale: 0, repeated: 0 }));
      for (const { records } of readers) expect(records).toBeGreaterThanOrEqual(16);
      expect(Math.max(...readers.map(({ gaps }) => gaps)), "a reader was overtaken").toBeGreaterThan(0);
    });
  }

  test(taint.name, () => {
    expect(guest.dmesg).toContain("emlog: version");
    expect(guest.dmesg).not.toMatch(/WARNING:|BUG:|Oops|Call [Tt]race|soft lockup|duplicate filename/);
    expect(Number(printed(taint)[0])).toBe(expectedTaint);
  });
});
