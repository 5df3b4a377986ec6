import { createHash } from "node:crypto";
import { expect, test } from "vitest";
import { plan, prune } from "../../../src/index.ts";
import { namesOf } from "../../support/hardware.ts";
import { smallRoot } from "../../support/tree.ts";

const MODULES = {
  "kernel/drivers/acpi/video.ko": { alias: "acpi*:LNXVIDEO:*" },
  "kernel/drivers/net/wireless/ath9k.ko": { depends: ["cfg80211"] },
  "kernel/drivers/usb/class/usblp.ko": {},
  "kernel/net/wireless/cfg80211.ko": {},
};
const KEEP = { keep: ["video"] };
const PRINTER = "device=/dev/usb/lp0\n";
const within = (folder, paths) => Object.fromEntries(paths.map((path) => [`${folder}/${path}`, PRINTER]));
const md5 = (text) => createHash("md5").update(text).digest("hex");

/** A root whose package `acme` lists these paths, and shipped `conffile` as /etc/acme.conf. */
const packaged = (files, conffile = "") =>
  smallRoot(MODULES, {
    files: {
      "var/lib/dpkg/status": `Package: acme\nStatus: install ok installed\nConffiles:\n /etc/acme.conf ${md5(conffile)}\n`,
      "var/lib/dpkg/info/acme.list": "/.\n/etc\n/etc/acme.conf\n/lib/acme/own\n/usr/share/acme\n",
      ...files,
    },
  });

test.for([
  ["a conffile as its package has it", { "etc/acme.conf": PRINTER }, PRINTER, []],
  ["a changed conffile", { "etc/acme.conf": PRINTER }, "", ["usblp"]],
  ["a package's file that it lists without /usr", { "usr/lib/acme/own": PRINTER }, "", []],
  ["a file in a package's folder", { "usr/share/acme/site": PRINTER }, "", ["usblp"]],
  ["a module's options", { "etc/modprobe.d/a.conf": "options usblp a=1" }, "", ["usblp"]],
  ["a blacklisted module's", { "etc/modprobe.d/a.conf": "options usblp a=1\nblacklist usblp" }, "", []],
  ["a blocked module's", { "etc/modprobe.d/a.conf": "options usblp a=1\ninstall usblp /bin/false" }, "", []],
  ["a file at the top", { site: PRINTER }, "", ["usblp"]],
  ["a file of another system's root", within("srv/sysroot", ["etc/os-release", "usr/a", "var/a", "dev/a"]), "", []],
  ["a file of a program with its own etc", within("opt/acme", ["etc/os-release", "usr/a", "var/a"]), "", ["usblp"]],
])("%s", async ([, files, conffile, kept]) => {
  expect(namesOf(await plan(await packaged(files, conffile), KEEP))).toEqual([...kept, "video"]);
});

test.for([
  ["etc/acme.conf", ["usblp"]],
  ["usr/local/share/acme", ["usblp"]],
  ["var/lib/acme/settings", ["usblp"]],
  ["usr/share/acme/site", []],
])("with no package database, %s", async ([path, kept]) => {
  expect(namesOf(await plan(await smallRoot(MODULES, { files: { [path]: PRINTER } }), KEEP))).toEqual([
    ...kept,
    "video",
  ]);
});

test("--no-infer reads none of it, and a second prune finds nothing new in what the first wrote", async () => {
  const root = await packaged({ "etc/acme.conf": PRINTER });
  expect(namesOf(await plan(root, { ...KEEP, infer: false }))).toEqual(["video"]);
  await prune(root, KEEP);
  expect(await prune(root)).toMatchObject({ outcome: "unchanged", warnings: [] });
});

test("a device of a large family gets one warning, unless some driver for it stays", async () => {
  const root = await packaged({ "etc/a.conf": "\nuplink=wlan0\n", "etc/b.conf": "wlan1" });
  expect(await plan(root, KEEP)).toMatchObject({
    warnings: [expect.stringMatching(/^\/etc\/a\.conf:2 names wlan0, .*--preset wifi/)],
    warningCodes: ["named-device"],
  });
  expect((await plan(root, { keep: ["ath9k"] })).warnings).toEqual([]);
  expect((await plan(root, { ...KEEP, preset: ["wifi"] })).warnings).toEqual([]);
});
