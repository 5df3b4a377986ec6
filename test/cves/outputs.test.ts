import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import {
  archiveOf,
  cves,
  cvesJson,
  dataOf,
  FOLDER,
  idOf,
  prunedRoot,
  RELEASE,
  record,
  stockRoot,
} from "../support/cves.ts";
import { scratch } from "../support/system.ts";

const [TUN, EXT4] = [["drivers/net/tun.c"], ["fs/ext4/inode.c"]];

/** By name: a package's files, and its further fields. */
const PACKAGES = {
  [`linux-image-${RELEASE}`]: [`/${FOLDER}/modules.order\n`, ""],
  [`linux-headers-${RELEASE}`]: [`/${FOLDER}/build\n`, ""],
  "linux-image-test": ["/.\n", `Depends: linux-image-${RELEASE} (= 6.1.100-1+b1)\n`],
  "linux-image-other": ["/.\n", "Depends: linux-image-6.1.0-9-other\n"],
};
const DPKG = {
  "var/lib/dpkg/status": Object.entries(PACKAGES)
    .map(([name, [, more]]) => `Package: ${name}\nStatus: install ok installed\nVersion: 6.1.100-1+b1\n${more}`)
    .join("\n"),
  ...Object.fromEntries(Object.entries(PACKAGES).map(([name, [list]]) => [`var/lib/dpkg/info/${name}.list`, list])),
};

async function vexOf(root, data, flags = [], env = {}) {
  const path = join(scratch(), "vex.json");
  await cvesJson(root, data, [...flags, "--vex", path], env);
  return readFileSync(path, "utf8");
}

test("the VEX file clears each removed CVE, open or not, for each of the kernel's names", async () => {
  const data = await archiveOf(dataOf([TUN, EXT4, record(TUN, { fixed: "6.1.5" }), ["fs/other.c"]]));
  const text = await vexOf(prunedRoot(DPKG), data, ["--from", stockRoot()]);
  const statement = (index) => ({
    vulnerability: { name: idOf(index) },
    products: [
      { "@id": `pkg:deb/debian/linux-image-${RELEASE}@6.1.100-1%2Bb1` },
      { "@id": "pkg:deb/debian/linux-image-test@6.1.100-1%2Bb1" },
      { "@id": `pkg:generic/linux-kernel@${RELEASE}` },
    ],
    status: "not_affected",
    justification: "vulnerable_code_not_present",
    impact_statement: expect.stringMatching(/^drivers\/net\/tun\.c is compiled into tun alone, .* no copy of it\.$/),
  });
  expect(JSON.parse(text)).toEqual({
    "@context": "https://openvex.dev/ns/v0.2.0",
    "@id": expect.stringMatching(/^urn:kmodtrim:vex:[0-9a-f]{64}$/),
    author: "kmodtrim",
    timestamp: "2026-03-04T00:00:00Z",
    version: 1,
    tooling: expect.stringMatching(/^kmodtrim \d/),
    statements: [statement(0), statement(2)],
  });
  expect(await vexOf(prunedRoot(DPKG), data, ["--from", stockRoot()])).toBe(text);
});

test("a version with an epoch is spelled for each scanner", async () => {
  const status = DPKG["var/lib/dpkg/status"].replaceAll("6.1.100-1+b1", "1:6.1.100-1");
  const text = await vexOf(prunedRoot({ ...DPKG, "var/lib/dpkg/status": status }), dataOf([TUN]), [
    "--from",
    stockRoot(),
  ]);
  expect(text.match(/(?<=linux-image-test@)[^"]+/g)).toEqual(["1%3A6.1.100-1", "6.1.100-1?epoch=1"]);
});

test("with nothing cleared the VEX file still has a statement, and SOURCE_DATE_EPOCH sets its time", async () => {
  const vex = JSON.parse(await vexOf(stockRoot(), dataOf([TUN]), [], { SOURCE_DATE_EPOCH: "86401" }));
  expect(vex).toMatchObject({ timestamp: "1970-01-02T00:00:01Z", statements: [{ status: "under_investigation" }] });
  const noneOpen = JSON.parse(await vexOf(stockRoot(), dataOf([record(TUN, { fixed: "6.1.5" })])));
  expect(noneOpen.statements).toMatchObject([{ status: "under_investigation" }]);
});

test("no VEX file is written for a prune that has not been made", async () => {
  const [path, data] = [join(scratch(), "vex.json"), dataOf([TUN])];
  const { status, stderr } = await cves(stockRoot(), data, ["--keep", "ext4", "--vex", path]);
  expect([status, stderr, existsSync(path)]).toEqual([
    2,
    expect.stringContaining("not pruned by this selection"),
    false,
  ]);
  expect(await vexOf(prunedRoot(), data, ["--keep", "ext4,raid1", "--from", stockRoot()])).toContain("not_affected");
});

test("an output may not be an input", async () => {
  const data = await archiveOf(dataOf([TUN]));
  expect((await cves(stockRoot(), data, ["--vex", data])).stderr).toContain("would overwrite --data");
});

test("--fail-on fails for a present or an unknown CVE that is grave enough", async () => {
  const [root, stock] = [prunedRoot(), stockRoot()];
  const statuses = async (...records) => {
    const [data, found] = [dataOf(records), []];
    for (const level of ["critical", "HIGH", "low", "any"])
      found.push((await cves(root, data, ["--from", stock, "--fail-on", level])).status);
    return found;
  };
  expect(await statuses(record(TUN, { score: 9.8 }), record(EXT4, { score: 7 }))).toEqual([0, 1, 1, 1]);
  expect(await statuses(record(["fs/other.c"], { score: 6.9 }))).toEqual([0, 0, 1, 1]);
  expect(await statuses(EXT4)).toEqual([0, 0, 0, 1]);
  const failed = await cves(root, dataOf([record(EXT4, { score: 9 })]), [
    "--from",
    stock,
    "--fail-on",
    "critical",
    "--json",
  ]);
  expect(failed.stderr).toBe(`kmodtrim: --fail-on: 1 CVE can apply to ${RELEASE}: ${idOf(0)}\n`);
  expect(JSON.parse(failed.stdout).kernels[0].cves).toMatchObject([{ score: 9, severity: "critical", files: EXT4 }]);
  expect((await cves(root, dataOf([EXT4]), ["--fail-on", "grave"])).status).toBe(2);
});

test("a record's text stays text on the page and on the screen", async () => {
  const path = join(scratch(), "cves.html");
  const data = dataOf([record(["fs/\x1b[2J<b>.c"], { title: "<script>alert(1)</script>" }), TUN]);
  const { stdout } = await cves(prunedRoot(), data, ["--from", stockRoot(), "--report", path, "--verbose"]);
  expect(stdout).toContain("fs/\\x1b[2J<b>.c");
  const page = readFileSync(path, "utf8");
  expect(page).toContain("&#60;script&#62;alert(1)");
  expect(page).toMatch(/<summary>1 removed, and so cleared<\/summary>.*CVE-2026-1001/s);
});
