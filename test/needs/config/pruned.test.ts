import { expect, test } from "vitest";
import { prune } from "../../../src/index.ts";
import { checkImage } from "../../../src/operations/check.ts";
import { MODELS, modelRoot } from "../../support/model.ts";
import { must } from "../../support/system.ts";

test.each(Object.keys(MODELS))(
  "after a prune of Linux %s, modprobe finds what the configuration needs",
  async (linux) => {
    const root = await modelRoot({ "etc/fstab": "/dev/vda / ext4 defaults\nLABEL=a /a vfat defaults\n" }, linux);
    const { kernels, warnings } = await prune(root, { keep: ["dummy"], accept: ["root-fallback"] });
    const modprobe = (name) => must("modprobe", ["-d", root, "-S", kernels[0].version, "-C", "/dev/null", "-D", name]);
    expect(warnings).toEqual([]);
    expect(await modprobe("fs-vfat")).toMatch(/\/fat\.ko.*\/vfat\.ko/s);
    await expect(modprobe("fs-xfs")).rejects.toThrow("not found");
    expect((await checkImage(root)).findings).toEqual([]);
  },
);
