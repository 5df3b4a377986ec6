import { join } from "node:path";
import { expect, test } from "vitest";
import { LOADED, lsmodOf, machine, saved } from "../root/machine.ts";
import { activeLines } from "../support/dpkg.ts";
import { keptNames, kmodtrim, planJson, succeed } from "../support/kmodtrim.ts";
import { copyOf, must, scratch } from "../support/system.ts";
import { addKernel, VERSION } from "../support/tree.ts";

const lsmod = () => ["--lsmod", saved(lsmodOf(LOADED))];

test("--as-lsmod prints a whole lsmod and nothing else, which gives the same plan", async () => {
  const root = await machine();
  const { stdout, stderr } = await kmodtrim(["plan", root, "--keep", "vfat", "--as-lsmod"]);
  expect(stderr).toContain("[root-fallback]");
  const [header, ...rows] = stdout.trimEnd().split("\n");
  expect(header).toBe("Module                  Size  Used by");
  expect(rows).toContainEqual(expect.stringMatching(/^jbd2 +\d+ {2}1 ext4$/));
  const kept = (await keptNames(root, "--keep", "vfat")).sort();
  expect(rows.map((row) => row.split(" ")[0])).toEqual(kept);
  const again = await planJson(root, "--lsmod", saved(stdout), "--strict");
  expect(again.kernels[0].keep.map(({ name }) => name).sort()).toEqual(kept);
});

test("--as-lsmod needs --kernel where there are several", async () => {
  const root = await machine({ init: false });
  await addKernel(root, { "kernel/vfat.ko": {} }, { version: "6.2.0" });
  const args = ["plan", root, "--keep", "vfat", "--as-lsmod"];
  expect(await kmodtrim(args)).toMatchObject({
    status: 2,
    stdout: "",
    stderr: expect.stringMatching(/6\.2\.0.*--kernel/s),
  });
  expect(await succeed([...args, "--kernel", "6.2.0"])).toMatch(/^Module.*\nvfat .*\n$/);
});

test("why --json gives each module's fate and its chain", async () => {
  const root = await machine({ builtIn: ["xfs"] });
  const why = async (name, ...flags) => JSON.parse(await succeed(["why", root, name, "--json", ...flags]));
  const first = async (...args) => (await why(...args)).kernels[0].modules[0];
  const reason = { kind: "dependency", from: "ahci" };
  const chain = [
    { name: "ahci", kind: "keep", from: "--keep ahci" },
    { name: "libata", ...reason },
  ];
  expect(await why("libata", ...lsmod(), "--keep", "ahci")).toEqual({
    schema: 1,
    kernels: [{ version: VERSION, modules: [{ name: "libata", result: "stays", reasons: [reason], chain }] }],
    warnings: [],
    warningCodes: [],
  });
  expect(await first("libata", ...lsmod())).toMatchObject({ result: "goes", reasons: [], dependents: ["ahci"] });
  const overruled = { by: "--drop tun", reason: { kind: "lsmod", from: "lsmod.txt" } };
  expect(await first("tun", ...lsmod(), "--drop", "tun")).toMatchObject({ result: "goes", overruled });
  expect(await first("xfs", ...lsmod())).toMatchObject({ result: "built-in" });
  await succeed(["prune", root, ...lsmod()]);
  expect(await first("nvme")).toMatchObject({ result: "missing", advice: expect.stringContaining("restore") });
});

test("restore --json lists what came back", async () => {
  const whole = await machine();
  const root = await copyOf(whole);
  await succeed(["prune", root, ...lsmod()]);
  const restored = [{ name: "nvme", path: "kernel/drivers/nvme/host/nvme.ko", bytes: expect.any(Number) }];
  expect(JSON.parse(await succeed(["restore", root, "nvme", "--from", whole, "--json"]))).toEqual({
    schema: 1,
    kernels: [{ version: VERSION, restored, lifted: [] }],
    deviceTrees: [],
    warnings: [],
    warningCodes: [],
  });
});

test("add and remove change a file image, given -o", async () => {
  const folder = scratch();
  const [input, output] = [join(folder, "in.tar"), join(folder, "out.tar")];
  await must("tar", ["-cf", input, "-C", await machine(), "."]);
  const active = async () => {
    const unpacked = scratch();
    await must("tar", ["-xf", output, "-C", unpacked]);
    return activeLines(unpacked).join("\n");
  };
  expect(await kmodtrim(["add", "vfat", "--root", input])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("-o"),
  });
  await succeed(["add", "vfat", "nvme", "--root", input, "-o", output]);
  expect(await active()).toMatch(/nvme.*vfat/s);
  await succeed(["remove", "nvme", "--root", output, "-o", output]);
  expect(await keptNames(output, ...lsmod())).toContain("vfat");
  expect(await keptNames(output, ...lsmod())).not.toContain("nvme");
});
