import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "vitest";
import { parseLogsFile } from "../src/emlog/logs.ts";
import { withImage } from "../src/image/open.ts";
import { signatureFields } from "../src/inspect/signature.ts";
import { Elf } from "../src/modules/elf.ts";
import { readModinfo } from "../src/modules/modinfo.ts";
import { readSymbols } from "../src/modules/symbols.ts";
import { parseLsmod } from "../src/needs/lsmod.ts";
import { parseProfile } from "../src/needs/profile/parse.ts";
import { applyDecision } from "../src/operations/apply.ts";
import { decide } from "../src/plan/decide.ts";
import { completeOptions } from "../src/selection/options.ts";
import { decodePasted } from "../src/support/text.ts";
import { treeFacts } from "../src/syntax/devicetree/facts.ts";
import { applyOverlay } from "../src/syntax/devicetree/overlay.ts";
import { parseDeviceTree } from "../src/syntax/devicetree/parse.ts";
import { parseBinaryIndex } from "../src/verify/check/binary-index.ts";
import { KERNEL_PACKAGE, packagedRoot } from "../test/support/dpkg.ts";
import { elfModule } from "../test/support/elf.ts";
import { capture, LSMOD } from "../test/support/kmodtrim.ts";
import { fixture, scratch, sh } from "../test/support/system.ts";
import { VERSION } from "../test/support/tree.ts";
import { fuzz } from "./damage.ts";

const warn = () => {};

test.each([
  ["lsmod", LSMOD, parseLsmod],
  ["/proc/modules", capture("q35-proc-modules.txt"), parseLsmod],
  ["modaliases", capture("q35-modalias.txt"), parseProfile],
])("%s", (name, path, parse) => fuzz(name, readFileSync(path), (bytes) => parse(decodePasted(bytes), name)));

test("profile", () => {
  const sample = "kmodtrim-profile 1\nkernel 6.1.0\nmodule ext4\nmodalias virtio:d00000002v00001AF4\nend\n";
  return fuzz("profile", sample, (bytes) => parseProfile(decodePasted(bytes), "profile"));
});

test.each([
  [64, false],
  [32, true],
])("ELF of %i bits", (bits, bigEndian) => {
  const sample = elfModule({
    info: ["alias=a", "depends=b"],
    exports: ["one"],
    imports: ["two"],
    sections: { __versions: Buffer.alloc(64, "x") },
    bits,
    bigEndian,
  });
  return fuzz(`elf${bits}`, sample, (bytes) => [readModinfo, readSymbols].map((read) => read(new Elf(bytes, "a.ko"))), {
    share: 10,
  });
});

test("device tree and overlay", async () => {
  const board = readFileSync((await sh(`find "$1" -name bcm2837-rpi-3-b.dtb`, await fixture("kernel13-arm64"))).trim());
  await fuzz("dtb", board, (bytes) => treeFacts(parseDeviceTree(bytes, "board.dtb")), { share: 3, keepsSize: true });

  const folder = scratch();
  const compiled = async (name, source) => {
    await sh(`dtc -q -@ -o "$1" <<<"$2"`, join(folder, name), source);
    return readFileSync(join(folder, name));
  };
  const base = await compiled(
    "base",
    '/dts-v1/; / { bus: i2c { compatible = "a,b"; status = "disabled"; }; clk: clock { #clock-cells = <0>; }; };',
  );
  const overlay = await compiled(
    "overlay",
    '/dts-v1/; /plugin/; &bus { status = "okay"; own: x { compatible = "c,d"; clocks = <&clk &own>; }; };',
  );
  const apply = (bytes) => {
    const tree = parseDeviceTree(base, "base");
    applyOverlay(tree, parseDeviceTree(bytes, "overlay"), "overlay");
    return treeFacts(tree);
  };
  await fuzz("dtbo", overlay, apply, { share: 3, keepsSize: true });
});

test.each([
  ["c.json", '{ "keep": ["a,{b,c}"], "no-infer": true, "firmware": "safe", "lsmod": "x" }'],
  ["c.toml", 'keep = ["a", "fs/"]\nkeep-firmware = "x/*"\ninfer = false\n'],
])("--config %s", (name, sample) => {
  const config = join(scratch(), name);
  return fuzz(name, sample, (bytes) => {
    writeFileSync(config, bytes);
    return completeOptions({ config });
  });
});

test("emlog's logs", () => {
  const sample = "# logs\n/var/log/a b:64:0640:1000\n/run/x:8\n";
  return fuzz("emlog.conf", sample, (bytes) => parseLogsFile(decodePasted(bytes), "emlog.conf"));
});

test("binary index", async () => {
  const root = await packagedRoot({ "kernel/ab.ko": { alias: ["fs-a*", "fs-b"] }, "kernel/ac.ko": { alias: "fs-b" } });
  const sample = readFileSync(join(root, "lib/modules", VERSION, "modules.alias.bin"));
  await fuzz("index", sample, (bytes) => parseBinaryIndex(bytes), { share: 5 });
});

test("module signature", async () => {
  const signed = readFileSync(
    (await sh(`find "$1" -name crc16.ko`, join(await fixture("debian12"), "root/usr/lib/modules"))).trim(),
  );
  await fuzz("signature", signed.subarray(-800), signatureFields, {
    share: 5,
  });
});

const FOLDER = `/lib/modules/${VERSION}`;
test.each([
  [
    "/etc/modprobe.d/x.conf",
    "alias x[0-9]* b\nsoftdep a pre: x1 \\\n post: c\ninstall b /sbin/modprobe -q c 2>&1 && { modprobe -a d e; }\nblacklist c\n",
  ],
  ["/etc/depmod.d/x.conf", "search updates built-in\noverride a * kernel\nexclude old\n"],
  [`${FOLDER}/modules.active`, "# claim app c\nkernel/a.ko:S\nc:2\n"],
  ["/var/lib/kmodtrim/claims/app", "c\n# upgrading\n"],
  [
    "/var/lib/kmodtrim/selection.json",
    '{"format":1,"keep":["k*/[a-b].ko"],"observations":[{"kind":"dtb","from":"x","data":["board -","node /a usb - a,b"]},{"kind":"profile","from":"y","data":["module a"]}],"aliases":{"z":["fs-b"]}}',
  ],
  ["/var/lib/dpkg/diversions", `${FOLDER}/kernel/c.ko\n/opt/c\nother\n`],
  ...["status", `info/${KERNEL_PACKAGE}.list`, `info/${KERNEL_PACKAGE}.md5sums`].map((name) => [
    `/var/lib/dpkg/${name}`,
  ]),
  ...["dep", "alias", "softdep", "order", "builtin.modinfo"].map((name) => [`${FOLDER}/modules.${name}`]),
])("%s", async (path, text) => {
  const modules = {
    "kernel/a.ko": { softdep: "pre: fs-b" },
    "kernel/b.ko": { alias: ["fs-b", "x:[0-3]*"], depends: ["c"] },
    "kernel/c.ko": {},
    "kernel/d.ko": {},
  };
  const root = await packagedRoot(modules, { builtin: { "kernel/e.ko": { alias: "fs-e" } } });
  await withImage(root, { warn }, (opened) => {
    const pruneWith = async (bytes) => {
      const image = opened.original();
      image.write(path, bytes);
      await applyDecision(image, await decide(image, { keep: ["a", "fs-e"], infer: false }, warn), {}, warn);
    };
    return fuzz(path, text ?? opened.read(path), pruneWith, { share: 0.3 });
  });
});
