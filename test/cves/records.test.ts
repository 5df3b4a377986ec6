import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { archiveOf, cves, cvesJson, dataOf, folderOf, idOf, record, stockRoot } from "../support/cves.ts";
import { sh } from "../support/system.ts";

const FILES = ["drivers/net/tun.c"];
const idsOf = (report) => report.kernels[0].cves.map(({ id }) => id);
const range = (status, version, end = {}) => ({ status, version, versionType: "semver", ...end });
const alone = (defaultStatus, ...versions) =>
  JSON.stringify({ containers: { cna: { affected: [{ programFiles: FILES, defaultStatus, versions }] } } });

test("a CVE is open for 6.1.100 by CVE 5's algorithm", async () => {
  const cases = [
    [true, record(FILES, { fixed: "6.1.101" })],
    [false, record(FILES, { fixed: "6.1.100" })],
    [false, record(FILES, { fixed: "6.1.9" })],
    [false, record(FILES, { versions: [range("unaffected", "0", { lessThan: "6.2" })] })],
    [true, record(FILES, { versions: [range("unaffected", "0", { lessThan: "6.1.100" })] })],
    [true, record(FILES, { versions: [range("unaffected", "5.15.9", { lessThanOrEqual: "5.15.*" })] })],
    [true, record(FILES, { versions: [] })],
    [true, alone("unaffected", range("affected", "6.1.90", { lessThan: "6.1.120" }))],
    [false, alone("unaffected", range("affected", "6.1.90", { lessThan: "6.1.100" }))],
    [true, alone("unaffected", range("affected", "6.1.100"))],
    [true, alone("unaffected", range("unknown", "6.1", { lessThanOrEqual: "6.1.100" }))],
    [
      false,
      alone("affected", range("affected", "6.1", { lessThan: "7", changes: [{ at: "6.1.5", status: "unaffected" }] })),
    ],
    [true, record(FILES, { versions: [range("unaffected", "6.2-rc3", { lessThanOrEqual: "*" })] })],
    [false, record(FILES, { versions: [range("unaffected", "6.1-rc3", { lessThanOrEqual: "*" })] })],
    [true, alone("unaffected", { status: "affected", version: "a".repeat(40), versionType: "git" })],
  ];
  const report = await cvesJson(stockRoot(), dataOf(cases.map(([, text]) => text)));
  expect(idsOf(report)).toEqual(cases.flatMap(([isOpen], index) => (isOpen ? idOf(index) : [])));
  expect(report.data.unreadable).toEqual([]);
});

test("only published records count, in a checkout, a part of one or an archive", async () => {
  const others = {
    "cve/rejected/2026/CVE-2026-1.json": record(FILES),
    "cve/testing/published/2026/CVE-2026-2.json": record(FILES),
    "cve/published/2026/CVE-2026-1000.mbox": "",
  };
  const [root, data] = [stockRoot(), dataOf([FILES], others)];
  for (const path of [data, join(data, "cve"), join(data, "cve/published"), await archiveOf(data, "tar.gz")])
    expect(idsOf(await cvesJson(root, path)), path).toEqual([idOf(0)]);
});

test("a record that can't be read is counted and named", async () => {
  const bad = ["{", "[]", '{"containers":{"cna":{"affected":[]}}}', alone("affected", range("affected", "six"))];
  const data = dataOf([FILES, ...bad]);
  const report = await cvesJson(stockRoot(), data);
  expect(report.data).toMatchObject({ count: 1 });
  expect(report.data.unreadable.map(({ file }) => file)).toEqual(
    bad.map((_, index) => `cve/published/2026/${idOf(index + 1)}.json`),
  );
  expect(report.warnings).toEqual([
    expect.stringMatching(/^4 records.*1001.json: not valid JSON.*"six" is no version/s),
  ]);
  expect((await cves(stockRoot(), data, ["--strict"])).status).toBe(1);
});

test("a record that is a link is read, or else named", async () => {
  const [root, data] = [stockRoot(), dataOf([FILES])];
  symlinkSync(`${idOf(0)}.json`, join(data, `cve/published/2026/${idOf(1)}.json`));
  symlinkSync("nowhere", join(data, `cve/published/2026/${idOf(2)}.json`));
  const unreadable = [{ file: `cve/published/2026/${idOf(2)}.json`, cause: expect.stringMatching(/^no such file/) }];
  expect((await cvesJson(root, data)).data).toMatchObject({ count: 2, unreadable });
  expect((await cvesJson(root, await archiveOf(data))).data).toMatchObject({ count: 1, unreadable: { length: 2 } });
});

test("data with no record is refused", async () => {
  const { status, stderr } = await cves(stockRoot(), folderOf({ README: "" }));
  expect([status, stderr]).toEqual([1, expect.stringMatching(/has no CVE records.*vulns\.git/)]);
});

test("the date is that of an archive's records, or of a checkout's last commit", async () => {
  const [root, data] = [stockRoot(), dataOf([FILES])];
  expect((await cves(root, await archiveOf(data))).stdout).toMatch(/^The data is of 2026-03-04, and has 1 record\./);
  await sh(
    `cd "$1"; git init -q; GIT_COMMITTER_DATE=2025-12-24T12:00Z git -c user.name=tests -c user.email=tests@example.invalid commit -q --allow-empty -m data`,
    data,
  );
  const report = await cvesJson(root, data);
  expect(report.data.date).toBe("2025-12-24");
  expect(report.warnings).toEqual([
    expect.stringMatching(/newer than the records of 2025-12-24: it was built on 2026-01-01/),
  ]);
});

test("a kernel past the last release that the records name is warned of", async () => {
  const report = await cvesJson(stockRoot(), dataOf([record(FILES, { fixed: "6.1.99" })]));
  expect(report.warnings).toEqual([expect.stringContaining("it is Linux 6.1.100, and they go up to 6.1.99")]);
});
