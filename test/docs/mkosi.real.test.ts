import { beforeAll, expect, test } from "vitest";
import { bootJson } from "../boot/roots.ts";
import { kmodtrim } from "../support/kmodtrim.ts";
import { sh } from "../support/system.ts";
import { FINALIZE, mkosiDisk } from "./mkosi.ts";

let built;
let withoutLayout;

beforeAll(async () => {
  built = await mkosiDisk();
  withoutLayout = await mkosiDisk(FINALIZE.replace(/ --repart .*/s, "\n"));
});

test("the recipe prunes with no warning, and its disk passes check", async () => {
  expect(built.log).toMatch(/: [\d,]{5} modules, .* -> \d\d modules/);
  expect(built.log).not.toContain("kmodtrim: warning");
  const result = await kmodtrim(["check", built.disk]);
  expect(result).toMatchObject({ status: 0, stderr: "" });
  // The recipe installs no firmware, which one of the lsmod's drivers would like.
  expect(result.stdout).not.toMatch(/^warning: (?!firmware)/m);
});

test("the disk boots through UEFI to erofs under dm-verity, and mounts its ESP", async () => {
  const before = await sh('cksum "$1"', built.disk);
  const workload = `modprobe bridge 2>/dev/null; mount -t xfs /dev/null /mnt 2>/dev/null
    ls /boot/EFI/BOOT; findmnt -rno SOURCE,FSTYPE -t vfat; cut -d- -f2 /sys/block/dm-0/dm/uuid; ls /sys/fs/erofs`;
  const result = await bootJson(built.disk, workload, ["--uefi", "--timeout", "400"]);
  expect(result).toMatchObject({ status: 0, up: true, uefi: true, failedUnits: [], notes: [], warnings: [] });
  expect(result.workload.output).toEqual(["BOOTX64.EFI", "/dev/vda1 vfat", "VERITY", "dm-0", "features"]);
  expect(result.requests).toEqual(
    expect.arrayContaining([
      expect.objectContaining({ request: "bridge", by: ["workload"], cause: "pruned" }),
      expect.objectContaining({ request: "fs-xfs", by: ["kernel"], failed: 1 }),
      expect.objectContaining({ by: ["udev"], device: true }),
    ]),
  );
  expect(await sh('cksum "$1"', built.disk)).toBe(before);
});

test("the same disk, pruned without its layout, fails check for dm_verity", async () => {
  const result = await kmodtrim(["check", withoutLayout.disk]);
  expect(result).toMatchObject({ status: 1, stdout: expect.stringContaining("dm_verity") });
});

if (process.env.KMODTRIM_TEST_ALL) {
  test("and its boot ends in the initramfs, with the cause", async () => {
    const result = await bootJson(withoutLayout.disk, "true", ["--timeout", "400"]);
    expect(result).toMatchObject({ status: 1, up: false, problem: expect.stringContaining("the root's volume") });
    expect(result.console.join("\n")).toContain("verity: unknown target type");
  });
}
