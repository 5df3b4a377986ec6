import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { must, scratch } from "../support/system.ts";
import { put } from "../support/tree.ts";

test("snippets go into a source package's scripts once, and debhelper builds them", async () => {
  const source = join(scratch(), "app-1.0");
  put(source, {
    "debian/control":
      "Source: app\nMaintainer: tests <tests@example.invalid>\nBuild-Depends: debhelper-compat (= 13)\n\nPackage: app\nArchitecture: all\nDescription: a test\n",
    "debian/postinst": "#!/bin/sh\n# ours\nset -e\necho hello\n#DEBHELPER#\nexit 0\n",
    "debian/changelog":
      "app (1.0) unstable; urgency=low\n\n  * First.\n\n -- tests <tests@example.invalid>  Thu, 01 Jan 2026 00:00:00 +0000\n",
    "debian/rules": "#!/usr/bin/make -f\n%:\n\tdh $@\n",
  });
  await succeed(["snippets", "loop"], { cwd: source });
  expect(await succeed(["snippets", "vfat,can-raw"], { cwd: source })).toBe(
    "debian/postinst\ndebian/app.prerm\ndebian/app.postrm\n",
  );
  const postinst = readFileSync(join(source, "debian/postinst"), "utf8");
  expect(postinst).toMatch(/^#!\/bin\/sh\n# ours\nset -e\n\n# BEGIN kmodtrim.*# END kmodtrim\necho hello\n/s);
  expect(postinst.match(/^kmodtrim_modules=.*/gm)).toEqual(["kmodtrim_modules='can_raw vfat'"]);

  await must("dpkg-buildpackage", ["-b", "-d", "-us", "-uc"], { cwd: source });
  for (const script of ["postinst", "prerm", "postrm"]) {
    expect(await must("dpkg-deb", ["--info", join(source, "../app_1.0_all.deb"), script])).toContain(
      "/var/lib/kmodtrim/claims",
    );
  }
  expect(await kmodtrim(["snippets", "a';reboot;'"], { cwd: source })).toMatchObject({ status: 2 });
});
