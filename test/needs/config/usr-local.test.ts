import { describe, expect, test } from "vitest";
import { machine, planned } from "../../root/machine.ts";

// The unit is the distribution's, so only the place of a script says whose it is.
const distributionsUnit = (command) => ({
  "usr/lib/systemd/systemd": "\x7fELF",
  "usr/lib/systemd/system/app.service": `[Service]\nExecStart=${command}\n`,
  "usr/lib/systemd/system/sysinit.target.wants/app.service": { link: "../app.service" },
});

describe.for([
  ["the distribution's", "/usr", false],
  ["the user's", "/usr/local", true],
])("a file of %s in %s", ([, prefix, isUsers]) => {
  const script = `${prefix}/bin/start`;
  const planFor = async (text) =>
    planned(await machine({ files: { ...distributionsUnit(script), [script]: `#!/bin/sh\n${text}\n` } }), {
      keep: ["ahci"],
    });

  test(`is ${isUsers ? "" : "not "}read for the devices that it opens`, async () => {
    const { kept } = await planFor("cat /dev/loop-control");
    expect(kept.includes("loop")).toBe(isUsers);
  });

  test.for([
    ["installs software", "apt-get install acme", "later-software"],
    ["works out a program's name", '/usr/sbin/cron\nprogram=$(/usr/bin/id -un)\n"$program"', "run-time-program"],
  ])(`is ${isUsers ? "" : "not "}warned of when it %s`, async ([, text, code]) => {
    expect((await planFor(text)).codes).toEqual(isUsers ? [code] : []);
  });

  test(`${isUsers ? "vouches" : "doesn't vouch"} for the root's disk`, async () => {
    const root = await machine({ files: { [`${prefix}/lib/modules-load.d/disk.conf`]: "ahci\n" } });
    expect((await planned(root, { keep: ["vfat"] })).codes).toEqual(isUsers ? [] : ["root-fallback"]);
  });
});
