import { createHash } from "node:crypto";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { addLearned } from "../../src/selection/learned.ts";
import { fakeRoot } from "../boot/fake-root.ts";
import { compiled, programsRoot, started } from "../needs/programs/programs.ts";
import { kmodtrim, succeed } from "../support/kmodtrim.ts";
import { addKernel, dumpTree, put, VERSION } from "../support/tree.ts";
import { learnedIn } from "./learning.ts";

const APP = compiled([]);
const program = (outcome, isSettled = undefined, bytes = APP) => ({
  path: "/opt/app",
  sha256: createHash("sha256").update(bytes).digest("hex"),
  outcome,
  isSettled,
});
const learned = (programs = [], requests = [{ request: "can-proto-1", by: ["/opt/app"] }]) => ({
  kernels: [VERSION],
  requests,
  programs,
});
const rootWith = (stored) =>
  programsRoot({
    ...started("/opt/app"),
    "opt/app": APP,
    "var/lib/kmodtrim/selection.json": JSON.stringify({ format: 1, keep: ["tun"], ...stored }),
  });

test("what was learned stays through later prunes, and check misses it", async () => {
  const root = await rootWith({ learned: learned([program("ran", true)]) });
  expect(await prune(root, { strict: true })).toMatchObject({ outcome: "pruned", unknownPrograms: [] });
  expect(await prune(root)).toMatchObject({ outcome: "unchanged" });
  expect(await succeed(["why", root, "can"])).toContain(
    "can_raw: loaded in the learning boot, by /opt/app, as can-proto-1\n",
  );
  expect(await succeed(["plan", root, "--keep", "can"])).toMatch(/--learn\).*loaded in the learning boot/s);
  expect(await check(root)).toMatchObject({ ok: true, unknownPrograms: [] });
  rmSync(join(root, "lib/modules", VERSION, "kernel/net/can/can-raw.ko"));
  expect((await check(root)).findings).toContainEqual(
    expect.objectContaining({ severity: "error", message: expect.stringContaining("the learning boot, by /opt/app") }),
  );
});

test.each([
  [program("ran"), "ran", "ran in the learning boot, with no workload"],
  [program("failed"), "failed", "failed in the learning boot"],
  [program("never-started"), "never-started", "never started in the learning boot"],
  [{ ...program("ran", true), path: "/opt/other" }, undefined, "was not watched in the learning boot"],
  [program("ran", true, "an earlier build"), "changed", "has changed since the learning boot"],
])("the warning tells of a program that is not settled: %#", async (seen, state, words) => {
  expect(await plan(await rootWith({ learned: learned([seen]) }))).toMatchObject({
    unknownPrograms: [{ path: "/opt/app", ...(state && { learned: state }) }],
    warnings: [expect.stringContaining(`app.service:2): ${words}\n`)],
  });
});

test("--no-learn forgets it, --drop is warned of, and it is no evidence of the hardware", async () => {
  const root = await rootWith({ learned: learned([program("ran", true)]) });
  const forgotten = await plan(root, { learn: false });
  expect([learnedIn(forgotten), forgotten.warningCodes]).toEqual([{}, ["unknown-programs"]]);
  expect((await plan(root, { drop: ["can_raw"] })).warningCodes).toEqual(["dropped-need"]);
  await expect(plan(root, { keep: false })).rejects.toMatchObject({ code: "no-evidence" });
});

test("what the booted kernel has built in stays in the kernel beside it, unless it drives hardware", async () => {
  const root = await rootWith({ learned: { ...learned([], []), kernels: ["7.0"] } });
  const builtin = { "kernel/fs/exfat/exfat.ko": {}, "kernel/drivers/acpi/video.ko": {} };
  await addKernel(root, { "kernel/drivers/net/tun.ko": {} }, { version: "7.0", builtin });
  const { keep } = (await plan(root)).kernels.find(({ version }) => version === VERSION);
  expect(keep.map(({ name }) => name).sort()).toEqual(["exfat", "tun"]);
});

test("a kernel that lacks a module is warned of only if the maker's software asked for it", async () => {
  const requests = [
    { request: "drm", by: ["/sbin/init"] },
    { request: "sctp", by: ["/opt/app"] },
  ];
  const { warnings } = await plan(await rootWith({ learned: learned([program("ran", true)], requests) }));
  expect(warnings).toEqual([`the learning boot, by /opt/app: kernel ${VERSION} has no module sctp`]);
});

test("boots add up, and only a failure or another file unsettles a program", () => {
  const first = learned([program("ran", true)]);
  const requests = [
    { request: "can-proto-1", by: ["/opt/a"] },
    { request: "bridge", by: [] },
  ];
  expect(addLearned(first, learned([program("never-started")], requests))).toEqual({
    ...first,
    requests: [requests[1], { request: "can-proto-1", by: ["/opt/a", "/opt/app"] }],
  });
  for (const later of [program("failed"), program("ran", undefined, "a later build")])
    expect(addLearned(first, learned([later])).programs).toEqual([later]);
});

test.each([
  [["--learn", "@"], {}, 1, "nothing says what the hardware"],
  [["--learn", "@", "--keep", "nonesuch"], {}, 1, "no such module"],
  [["@", "--keep", "a", "--learn=@/none"], {}, 1, "none: no such file"],
  [["@", "--keep", "a", "--no-learn", "--learn=@/empty"], { empty: "\n" }, 1, "empty is empty"],
  [["@", "--keep", "a", "--learn=default"], {}, 1, "default: no such file"],
  [["@", "--keep", "a", "--learn="], {}, 2, "learn"],
  [["@", "--keep", "a", "--learn", "work.sh"], {}, 2, "--learn=work.sh"],
  [["@", "--keep", "a", "--learn=@/w", "--report", "@/w"], { w: "true" }, 2, "--learn"],
  [["@", "--keep", "a", "--learn-timeout", "9"], {}, 2, "--learn-timeout is for the boot of --learn"],
  [["@", "--keep", "a", "--learn", "--learn-timeout", "soon"], {}, 2, "--learn-timeout takes a number"],
  [["@", "--keep", "a", "--learn", "--learn-machine", "virt"], {}, 2, "--learn-machine virt is no machine"],
  [["@", "--keep", "a", "--learn"], { [`boot/vmlinuz-${VERSION}`]: { link: "gone" } }, 1, "--learn-kernel FILE"],
  [["@", "--config", "@/c.toml"], { "c.toml": 'keep = "a"\nlearn = "w"\n', w: "" }, 1, "/w is empty"],
])("bad input %# (%j) is refused before any guest starts", async (args, files, status, message) => {
  const root = await fakeRoot();
  put(root, files);
  const before = await dumpTree(root);
  const result = await kmodtrim(["prune", ...args.map((arg) => arg.replace("@", root))]);
  expect(result).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(message) });
  expect(await dumpTree(root)).toBe(before);
});
