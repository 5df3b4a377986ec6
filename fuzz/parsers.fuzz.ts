import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "vitest";
import { parseLogsFile } from "../src/emlog/logs.ts";
import { directoryImage } from "../src/image/formats/directory/storage.ts";
import { AliasTable } from "../src/modules/aliases.ts";
import { loadCatalog } from "../src/modules/catalog.ts";
import { indexableFiles } from "../src/modules/depmod-config.ts";
import { Elf } from "../src/modules/elf.ts";
import { chooseKernels, listedModules } from "../src/modules/kernels.ts";
import { parseBuiltinModinfo, readModinfo } from "../src/modules/modinfo.ts";
import { parseModprobeConfig } from "../src/modules/modprobe-config.ts";
import { readRequests } from "../src/modules/requests.ts";
import { signatureFields } from "../src/modules/signature.ts";
import { admitsTooLarge } from "../src/modules/stated-size.ts";
import { indexLength, StoredIndex } from "../src/modules/stored-index.ts";
import { readSymbols } from "../src/modules/symbols.ts";
import { parseLsmod } from "../src/needs/hardware/loaded/lsmod.ts";
import { parseProfile } from "../src/needs/hardware/loaded/profile-text.ts";
import { applyDecision } from "../src/operations/apply.ts";
import { recordChanges } from "../src/packages/dpkg/record.ts";
import { describeAbsence } from "../src/plan/absence.ts";
import { computeClosure } from "../src/plan/closure.ts";
import { decide } from "../src/plan/decide.ts";
import { ActiveStore } from "../src/selection/active/store.ts";
import { completeOptions } from "../src/selection/options.ts";
import { decodePasted } from "../src/support/text.ts";
import { treeFacts } from "../src/syntax/devicetree/facts.ts";
import { applyOverlay } from "../src/syntax/devicetree/overlay.ts";
import { parseDeviceTree } from "../src/syntax/devicetree/parse.ts";
import { isOver, parseTranscript } from "../src/verify/boot/transcript.ts";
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
    imports: ["two", "mfd_add_devices"],
    sections: { ".rodata": Buffer.from("a-device\0"), __versions: Buffer.alloc(64, "x") },
    bits,
    bigEndian,
  });
  return fuzz(`elf${bits}`, sample, (bytes) =>
    [readModinfo, (elf) => readRequests(elf, "a"), readSymbols].map((read) => read(new Elf(bytes, "a.ko"))),
  );
});

test("device tree and overlay", async () => {
  const board = readFileSync((await sh(`find "$1" -name bcm2837-rpi-3-b.dtb`, await fixture("kernel13-arm64"))).trim());
  await fuzz("dtb", board, (bytes) => treeFacts(parseDeviceTree(bytes, "board.dtb")), { keepsSize: true });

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
  await fuzz("dtbo", overlay, apply, { keepsSize: true });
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
  await fuzz("index", sample, (bytes) => [indexLength, parseBinaryIndex].map((read) => read(bytes)));
});

test("module signature", async () => {
  const signed = readFileSync(
    (await sh(`find "$1" -name crc16.ko`, join(await fixture("debian12"), "root/usr/lib/modules"))).trim(),
  );
  await fuzz("signature", signed.subarray(-800), signatureFields);
});

test.each(["xz", "zstd", "gzip"])("the size that a module packed with %s states", (tool) => {
  const packed = execFileSync(tool, ["-c"], { input: Buffer.concat([elfModule(), Buffer.alloc(300_000)]) });
  return fuzz(`${tool} size`, Buffer.concat([packed, packed]), admitsTooLarge);
});

test("a guest's console", () => {
  const sample = `\x1b[0;32m[    1.20] Run /init\r\n# @kmodtrim loaded:ext4 983040 1\r\n@kmodtrim output+caf\xc3\r\n@kmodtrim output:\xa9\r
@kmodtrim status:0\r\n@kmodtrim end:\r\n[    9.01] reboot: Power down\r\n`;
  return fuzz("console", Buffer.from(sample, "latin1"), (bytes) => [
    parseTranscript(bytes),
    isOver(bytes.toString("latin1")),
  ]);
});

describe("a file of the image", async () => {
  const FOLDER = `/lib/modules/${VERSION}`;
  const modules = {
    "kernel/a.ko": { softdep: "pre: fs-b" },
    "kernel/b.ko": { alias: ["fs-b", "x:[0-3]*"], depends: ["c"] },
    "kernel/c.ko": {},
    "kernel/d.ko": {},
  };
  const root = await packagedRoot(modules, { builtin: { "kernel/e.ko": { alias: "fs-e" } } });
  const opened = directoryImage(root);
  const [kernel] = chooseKernels(opened);
  const catalog = await loadCatalog(opened, kernel, warn);
  const needs = ["a", "fs-b", "fs-e", "x1", "x:1", "symbol:c_symbol"].map((what) => ({
    what,
    reason: { kind: "keep", from: what },
  }));
  const options = { keep: ["a", "fs-e"], infer: false };

  // Each of these reads its files as a prune does, but starts no depmod.
  const follow = (changes) => computeClosure({ ...catalog, ...changes }, needs);
  const asConfig = (image, path) =>
    follow({ config: parseModprobeConfig([{ path, text: image.readText(path) }], warn) });
  const asAliases = (image, path) =>
    follow({ [path.endsWith("alias") ? "aliases" : "symbols"]: new AliasTable(() => image.read(path).toString()) });
  const asIndex = (image) => {
    const index = new StoredIndex(image, kernel, [...catalog.modules.values()]);
    for (const module of index.sample()) index.describes(module, { info: [["depends", "c"]], exports: true });
    return index.verdict();
  };
  const asRecord = (image) => {
    image.remove(`${FOLDER}/kernel/d.ko`);
    describeAbsence({ ...catalog, image }, ["d"]);
    return recordChanges(image, [kernel.folder]);
  };
  const asReferences = (image) => new ActiveStore(image).save();

  test.each([
    [
      "/etc/modprobe.d/x.conf",
      [asConfig],
      "alias x[0-9]* b\nsoftdep a pre: x1 \\\n post: c\ninstall b /sbin/modprobe -q c 2>&1 && { modprobe -a d e; }\nblacklist c\n",
    ],
    [
      "/etc/depmod.d/x.conf",
      [(image) => indexableFiles(image, kernel)],
      "search updates external built-in\noverride a * kernel\nexclude old\nexternal ^6[.]1 /opt/modules\n",
    ],
    [`${FOLDER}/modules.active`, [asReferences], "# claim app c\nkernel/a.ko:S\nc:2\n"],
    [`${FOLDER}/modules.repacked`, [(image) => decide(image, options, warn)], "# format 1\nkeep c\ndrop d\n"],
    ["/var/lib/kmodtrim/claims/app", [asReferences], "c\n# upgrading\n"],
    [
      "/var/lib/kmodtrim/selection.json",
      [(image) => decide(image, options, warn)],
      '{"format":1,"keep":["k*/[a-b].ko","kernel/c"],"observations":[{"kind":"dtb","from":"x","data":["board -","node /a usb - a,b"]},{"kind":"profile","from":"y","data":["module a"]}],"aliases":{"z":["fs-b"]}}',
    ],
    ["/etc/dpkg/dpkg.cfg", [asRecord], 'path-exclude=/lib/modules/*/[k]ernel/*\npath-include "*/a.ko"\n'],
    ["/var/lib/dpkg/diversions", [asRecord], `${FOLDER}/kernel/c.ko\n/opt/c\nother\n`],
    ...["status", `info/${KERNEL_PACKAGE}.list`, `info/${KERNEL_PACKAGE}.md5sums`].map((name) => [
      `/var/lib/dpkg/${name}`,
      [asRecord],
    ]),
    [`${FOLDER}/modules.dep`, [asIndex]],
    [`${FOLDER}/modules.alias`, [asIndex, asAliases]],
    [`${FOLDER}/modules.symbols`, [asIndex, asAliases]],
    [`${FOLDER}/modules.softdep`, [asIndex, asConfig]],
    [`${FOLDER}/modules.order`, [(image) => listedModules(image, kernel, "modules.order")]],
    [
      `${FOLDER}/modules.builtin.modinfo`,
      [(image, path) => follow({ builtinInfo: parseBuiltinModinfo(image.read(path).toString()) })],
    ],
  ])("%s", async (path, readers, text) => {
    const sample = text ?? opened.read(path);
    const readWith = (chosen) => async (bytes) => {
      const image = opened.original();
      image.write(path, bytes);
      await Promise.all(chosen.map((read) => read(image, path)));
    };
    await fuzz(path, sample, readWith(readers));
    const prune = async (image) => applyDecision(image, await decide(image, options, warn), {}, warn);
    await fuzz(`${path} in a whole prune`, sample, readWith([prune]), { share: 0.01 });
  });
});
