// Release e152959 wrote the files in format-1/, or took them as input. Never edit them: every release opens them whole.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { fakeKo } from "../emlog/roots.ts";
import { activeLines, KERNEL_PACKAGE } from "../support/dpkg.ts";
import { kmodtrim, planJson, succeed } from "../support/kmodtrim.ts";
import { put, VERSION } from "../support/tree.ts";
import { pathOf, released, rootWith, textIn } from "./released.ts";
import { SPARED, storedRoot } from "./root.ts";

const SELECTION = "var/lib/kmodtrim/selection.json";
const QUEUE = "var/lib/kmodtrim/queue.json";
const ACTIVE = `lib/modules/${VERSION}/modules.active`;

test("selection.json: every key has its effect, and a prune writes the same bytes back", async () => {
  const root = await rootWith({ [SELECTION]: "selection.json" });
  const { kernels, firmware, warnings } = JSON.parse(await succeed(["prune", root, "--json"]));
  expect(kernels.map(({ version }) => version)).toEqual([VERSION]);
  expect(Object.fromEntries(kernels[0].keep.map(({ name, reasons }) => [name, reasons[0].kind]))).toEqual({
    ...{ captured: "profile", listed: "profile", nic: "profile", usbserial: "profile", named: "dtb", uart: "dtb" },
    ...{ kept: "keep", loaded: "lsmod", pl2303: "preset", restored: "restore" },
  });
  expect([firmware.mode, ...firmware.keep.map(({ path }) => path)]).toEqual(["strict", "uart.bin", "wanted.bin"]);
  expect(warnings).toContainEqual(expect.stringContaining(`kernel ${SPARED} stays whole`));
  expect(textIn(root, SELECTION)).toBe(released("selection.json"));
});

test.for([
  ["config.toml", "strict"],
  ["config.json", "safe"],
])("%s and the profile that it names give the stored selection", async ([name, firmware]) => {
  const root = await storedRoot();
  put(root, { [SELECTION]: '{"format":1,"keep":["unused"]}' });
  await succeed(["prune", root, "--config", pathOf(name)]);
  expect(JSON.parse(textIn(root, SELECTION))).toEqual({
    ...JSON.parse(released("selection.json")),
    ...{ firmware, restored: [], unregistered: [] },
  });
});

test("modules.active and claims: counts, static entries, a claim, and one that lapsed in an upgrade", async () => {
  const claims = { "var/lib/kmodtrim/claims/app": "claims/app", "var/lib/kmodtrim/claims/base": "claims/base" };
  const root = await rootWith({ [ACTIVE]: "modules.active", ...claims });
  const [{ keep }] = (await planJson(root, "--no-infer", "--kernel", VERSION)).kernels;
  expect(keep.map(({ name, reasons }) => [name, ...reasons.map(({ kind }) => kind)])).toEqual([
    ["claimed", "claim", "reference"],
    ["counted", "reference"],
    ["fixed", "static"],
  ]);
  await succeed(["add", "counted", "--root", root]);
  expect(activeLines(root)).toEqual(["claimed:2", "counted:3", "emlog:S", "fixed:S"]);
  await succeed(["remove", "counted", "--root", root]);
  expect(textIn(root, ACTIVE)).toBe(released("modules.active"));
});

test("queue.json: every job stays whole when another joins", async () => {
  const root = await rootWith({ [QUEUE]: "queue.json" });
  await succeed(["hook", "run", "--kernel", VERSION], { env: { DPKG_ROOT: root, DPKG_MAINTSCRIPT_PACKAGE: "app" } });
  const { format, jobs } = JSON.parse(released("queue.json"));
  const longer = { format, jobs: [...jobs, { kind: "upgrade", kernel: VERSION }] };
  expect(textIn(root, QUEUE)).toBe(`${JSON.stringify(longer, null, 1)}\n`);
});

test("queue.json: every job is run with its own options", async () => {
  const root = await rootWith({ [QUEUE]: "queue.json", [SELECTION]: "selection.json" });
  const { status, stdout, stderr } = await kmodtrim(["finish", "--root", root]);
  // The files that the first two jobs name for emlog aren't there.
  expect([status, stderr]).toEqual([1, expect.stringMatching(/\/opt\/(key\.pem|emlog\.ko).*--kdir \/opt\/headers/s)]);
  expect(stdout).toContain(`unregistered ${KERNEL_PACKAGE} from dpkg`);
  expect(stdout).toContain(`rebuilt the module indexes of ${SPARED}`);
});

