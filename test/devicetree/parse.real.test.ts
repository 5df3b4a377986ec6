import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Refusal } from "../../src/support/errors.ts";
import { treeFacts } from "../../src/syntax/devicetree/facts.ts";
import { applyOverlay } from "../../src/syntax/devicetree/overlay.ts";
import { parseDeviceTree } from "../../src/syntax/devicetree/parse.ts";
import { descendants, pathOf } from "../../src/syntax/devicetree/tree.ts";
import { compileTree, fixtureRoot, hostFile } from "../support/hardware.ts";
import { kernelVersion } from "../support/kmodtrim.ts";

const BASE = compileTree(`/ { compatible = "a,board";
  clock: clock { compatible = "a,clock"; #clock-cells = <1>; status = "disabled"; };
  bus: i2c@1 { compatible = "a,i2c"; clocks = <&clock 3>; status = "disabled"; }; };`);
const OVERLAY = compileTree(
  `/plugin/; &bus { status = "okay"; own: chip@2 { compatible = "a,chip"; x-supply = <&own>; }; };`,
);
const parse = (bytes) => parseDeviceTree(bytes, "x.dtb");
const changed = (at, value) => {
  const bytes = Buffer.from(BASE);
  bytes.writeUInt32BE(value, at);
  return bytes;
};

/** The bytes of an empty node, repeated below the root. */
function wideTree() {
  const start = BASE.readUInt32BE(8) + 8;
  const nodes = Buffer.from("000000016100000000000002".repeat(20_000), "hex");
  const bytes = Buffer.concat([BASE.subarray(0, start), nodes, BASE.subarray(start)]);
  bytes.writeUInt32BE(bytes.length, 4);
  return bytes;
}

test("reads nodes and properties, whatever follows the tree", () => {
  const root = parse(Buffer.concat([BASE, Buffer.alloc(100, 0xff)]));
  expect(descendants(root).map(pathOf)).toEqual(["/", "/clock", "/i2c@1", "/__symbols__"]);
  expect(root.children.get("i2c@1").properties.get("clocks").toString("hex")).toBe("0000000100000003");
});

test.each([
  ["its source", Buffer.from("/dts-v1/;\n/ { };\n"), "compile it with dtc"],
  ["an empty file", Buffer.alloc(0), "is no flattened device tree"],
  ["half a tree", BASE.subarray(0, 100), "it is cut short"],
  ["a later version", changed(24, 18), "convert it with dtc"],
  ["names outside the file", changed(12, 1e9), "has no end"],
  ["an unknown token", changed(BASE.readUInt32BE(8), 7), "is out of place"],
  ["a wide tree", wideTree(), "more than 20000 nodes"],
  ["a deep tree", compileTree(`/ { ${"a { ".repeat(70)}${"}; ".repeat(70)} };`), "more than 64 nodes deep"],
])("refuses %s", (_, bytes, message) => expect(() => parse(bytes)).toFailWith(message));

test("a damaged tree or overlay is read or refused", () => {
  const damage = (bytes) =>
    fc.array(fc.tuple(fc.nat(bytes.length - 1), fc.nat(255)), { maxLength: 3 }).map((edits) => {
      const copy = Buffer.from(bytes);
      for (const [at, value] of edits) copy[at] = value;
      return copy;
    });
  const property = fc.property(damage(BASE), damage(OVERLAY), (base, overlay) => {
    try {
      const root = parse(base);
      applyOverlay(root, parse(overlay), "x.dtbo");
      treeFacts(root);
    } catch (error) {
      expect(error).toBeInstanceOf(Refusal);
    }
  });
  fc.assert(property, { numRuns: 3000 });
});

test.each([
  ["mediatek/mt7986a-bananapi-bpi-r3", "mediatek/mt7986a-bananapi-bpi-r3-nand"],
  ["renesas/r9a07g043u11-smarc", "renesas/r9a07g043u11-smarc-du-adv7513"],
  ["ti/k3-am625-sk", "ti/k3-am62x-sk-csi2-ov5640"],
  ["ti/k3-am642-evm", "ti/k3-am642-evm-icssg1-dualemac"],
])("%s with %s is the tree that fdtoverlay makes", async (board, overlay) => {
  const root = await fixtureRoot("kernel13-arm64");
  const files = [`${board}.dtb`, `${overlay}.dtbo`].map(
    (name) => `${root}/usr/lib/linux-image-${kernelVersion(root)}/${name}`,
  );
  const output = hostFile("merged.dtb", "");
  execFileSync("fdtoverlay", ["-o", output, "-i", ...files]);
  const [ours, added, theirs] = [...files, output].map((file) => parse(readFileSync(file)));
  expect(applyOverlay(ours, added, overlay)).toEqual([]);
  const dump = (root) =>
    descendants(root)
      .flatMap((node) =>
        Array.from(node.properties, ([name, value]) => `${pathOf(node)} ${name} ${value.toString("hex")}`),
      )
      .filter((line) => !/^\/__symbols__ | phandle /.test(line))
      .sort();
  expect(dump(ours)).toEqual(dump(theirs));
});
