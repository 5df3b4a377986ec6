import { expect, test } from "vitest";
import { plan } from "../../src/index.ts";
import { compileTree, hostFile } from "../support/hardware.ts";
import { rootWith } from "./roots.ts";

test("firmware-name stays: of the given tree, or else of any tree in the image", async () => {
  const tree = (name) =>
    compileTree(`/ { compatible = "acme,board"; dsp { compatible = "acme,dsp"; firmware-name = "${name}"; }; };`);
  const root = await rootWith({
    goes: ["own/adsp.mdt"],
    firmware: ["own/adsp.mdt", "own/adsp.b00", "other/adsp.mbn", "nobody.bin"],
    files: { "boot/other.dtb": tree("other/adsp.mbn") },
  });
  const kept = async (options) =>
    (await plan(root, { keep: ["stays"], firmware: "strict", ...options })).firmware.keep.map(({ path }) => path);
  expect(await kept({ dtb: [hostFile("own.dtb", tree("own/adsp.mdt"))] })).toEqual(["own/adsp.b00", "own/adsp.mdt"]);
  expect(await kept({})).toEqual(["other/adsp.mbn"]);
});
