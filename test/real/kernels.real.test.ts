import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { withImage } from "../../src/image/open.ts";
import { plan, prune } from "../../src/index.ts";
import { loadCatalog } from "../../src/modules/catalog.ts";
import { chooseKernels } from "../../src/modules/kernels.ts";
import { moduleName } from "../../src/modules/names.ts";
import { computeClosure } from "../../src/plan/closure.ts";
import { capture, kernelVersion, LSMOD } from "../support/kmodtrim.ts";
import { fixture, must, scratch, sh } from "../support/system.ts";

const rootOf = async (name) => join(await fixture(name), "root");
const kept = async (name, options) => (await plan(await rootOf(name), { infer: false, ...options })).kernels[0].keep;
const keptNames = async (name, options) => (await kept(name, options)).map((module) => module.name).sort();

describe.each(["debian12", "kernel13"])("on the kernel of %s", (name) => {
  test("the closure holds all that modprobe loads for 600 seeded names and aliases, and at most twice that", async () => {
    const root = await rootOf(name);
    const catalog = await withImage(root, { warn() {} }, async (image) => {
      const loaded = await loadCatalog(image, chooseKernels(image)[0], () => {});
      loaded.aliases.all();
      return loaded;
    });
    const aliases = catalog.aliases.all().filter(({ pattern }) => !/[[ ]/.test(pattern));
    const sample = (items, numRuns) =>
      fc
        .sample(fc.integer({ min: 0, max: items.length - 1 }), { seed: 1, numRuns, unbiased: true })
        .map((at) => items[at]);
    const requests = [
      ...sample([...catalog.modules.keys()], 400),
      ...sample(aliases, 200).map(({ pattern }) => pattern.replace(/[*?]/g, "0")),
    ];
    const output = await sh(
      `root=$1 version=$2; shift 2
      for request; do modprobe -d "$root" -S "$version" -C "$root/etc/modprobe.d" -C "$root/lib/modprobe.d" --show-depends "$request"; echo ==; done`,
      root,
      kernelVersion(root),
      ...requests,
    );
    const totals = { ours: 0, theirs: 0 };
    output.split("==\n", requests.length).forEach((text, index) => {
      const theirs = new Set((text.match(/(?<=^insmod )\S+/gm) ?? []).map(moduleName));
      const ours = computeClosure(catalog, [{ what: requests[index], reason: { kind: "keep", from: "" } }]).needed;
      expect(
        [...theirs].filter((module) => !ours.has(module)),
        requests[index],
      ).toEqual([]);
      totals.ours += ours.size;
      totals.theirs += theirs.size;
    });
    expect(totals.theirs).toBeGreaterThan(2000);
    expect(totals.ours).toBeLessThanOrEqual(2 * totals.theirs);
  });

  test("a name matches one module, in either spelling", async () => {
    expect(await keptNames(name, { keep: ["fat"] })).toEqual(["fat"]);
    const dashed = await keptNames(name, { keep: ["nvme-core"] });
    expect(dashed).toContain("nvme_core");
    expect(await keptNames(name, { keep: ["nvme_core"] })).toEqual(dashed);
  });

  test("every provider and every softdep line counts", async () => {
    expect(await keptNames(name, { keep: ["ext4"] })).toEqual(
      expect.arrayContaining(["crc32c_generic", "crc32c_intel"]),
    );
    expect(await keptNames(name, { keep: ["btrfs"] })).toEqual(
      expect.arrayContaining(["xxhash_generic", "blake2b_generic"]),
    );
    expect(await keptNames(name, { keep: ["cifs"] })).toEqual(expect.arrayContaining(["gcm", "ccm", "cmac"]));
  });

  test("a dropped folder keeps what a graphics driver needs of it, with the reason", async () => {
    const modules = await kept(name, { keep: ["i915", "drivers/media/usb/"], drop: ["drivers/media/"] });
    expect(modules.filter(({ path }) => path.includes("/media/")).map((module) => module.name)).toEqual([
      "cec",
      "rc_core",
    ]);
    expect(modules.find((module) => module.name === "cec").reasons).toContainEqual({
      kind: "dependency",
      from: "i915",
    });
  });
});

test("an lsmod of 6.1 is met on 6.12 by what is built in there", async () => {
  const { kernels, warnings } = await plan(await rootOf("kernel13"), { lsmod: [LSMOD] });
  const names = kernels[0].keep.map(({ name }) => name);
  expect(names).toEqual(expect.arrayContaining(["virtio_blk", "virtio_net", "ext4"]));
  expect(names).not.toContain("virtio_pci");
  expect(warnings).toEqual([]);
});

test("a name with two letters swapped is offered first", async () => {
  await expect(kept("debian12", { keep: ["vfta"] })).rejects.toFailWith("did you mean vfat,");
});

test("/proc/modules and lsmod give the same plan", async () => {
  expect(await keptNames("debian12", { lsmod: [capture("q35-proc-modules.txt")] })).toEqual(
    await keptNames("debian12", { lsmod: [LSMOD] }),
  );
});

test("an unpacked kernel package, with no index and no dpkg, prunes and keeps signed modules byte for byte", async () => {
  const folder = await fixture("kernel12-cloud");
  const root = join(scratch(), "root");
  await must("dpkg-deb", ["-x", join(folder, "kernel.deb"), root]);
  const [{ version, keep }] = (await prune(root, { keep: ["nvme", "vfat"] })).kernels;
  expect(await must("modprobe", ["-d", root, "-S", version, "--show-depends", "vfat"])).toMatch(
    /fat\.ko.*\n.*vfat\.ko/,
  );
  for (const { path } of keep) {
    const bytes = readFileSync(join(root, "lib/modules", version, path));
    expect(bytes.subarray(-28).toString()).toBe("~Module signature appended~\n");
    expect(bytes.equals(readFileSync(join(folder, "root/lib/modules", version, path)))).toBe(true);
  }
});
