import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bufferBytes } from "../src/image/bytes/bytes.ts";
import { withWorkspace } from "../src/image/bytes/workspace.ts";
import { openBytes } from "../src/image/enter.ts";
import { newMember, writeArchive } from "../src/image/formats/cpio/newc.ts";
import { formatOf } from "../src/image/formats/list.ts";
import { withLastSection } from "../src/image/formats/uki/rewrite.ts";
import { parseKernelParameters, protectionsOf } from "../src/syntax/boot-loaders/kernel-parameters.ts";
import { System } from "../src/system/system.ts";
import { memoryImage } from "../test/support/memory-image.ts";
import { scratch } from "../test/support/system.ts";
import { efiProgram, objcopyUki } from "../test/support/uki.ts";
import { fuzz } from "./damage.ts";

const INITRD = writeArchive([newMember("init", { mode: 0o100755, links: 1 }, Buffer.from("a"))]);
const SECTIONS = { ".cmdline": "roothash=1", ".uname": "6.1", ".initrd": INITRD, ".linux": "kernel" };
const PROFILES = [...Object.entries(SECTIONS), [".profile", "a"], [".profile", "b"], [".initrd", INITRD]];

/** The result must open again, with the file that was added. */
function rewrite(bytes) {
  return withWorkspace(async (workspace) => {
    withLastSection(bytes, ".cmdline", Buffer.from("quiet"));
    const options = { warn: () => {}, acceptsCut: true, write: true, workspace };
    const open = (input, output) => openBytes(input, formatOf(input), options, output);
    const written = [];
    const image = await open(bufferBytes("it", bytes), { pieces: async (_, pieces) => written.push(...pieces) });
    image.write("/new", Buffer.alloc(5000));
    await image.commit();
    const again = await open(bufferBytes("the result", written[0])).catch((cause) => expect.fail(cause.message));
    expect(again.stat("/new").size).toBe(5000);
  });
}

test("a unified kernel image, read and rewritten", () =>
  fuzz("UKI", efiProgram(PROFILES), rewrite, { keepsSize: true, share: 0.3 }));

test("the headers that binutils writes", async () => {
  const path = join(scratch(), "in");
  await objcopyUki(SECTIONS, path);
  const whole = readFileSync(path);
  const withRest = (head) => rewrite(Buffer.concat([head, whole.subarray(head.length)]));
  await fuzz("UKI headers", whole.subarray(0, 1024), withRest, { keepsSize: true, share: 0.3 });
});

function factsOf(files) {
  const system = new System(memoryImage(files));
  const protections = system.bootLines().map(({ text }) => parseKernelParameters(text).map(protectionsOf));
  return [...protections, ...system.partitions()];
}

test.each([
  ["/efi/EFI/Linux/a.efi", efiProgram(PROFILES)],
  ["/etc/kernel/cmdline", "root=dissect systemd.image_policy=root=verity+signed:usr=encrypted usrhash=1\n"],
  ["/usr/lib/repart.d/a.conf", '[Partition]\nType=usr-x86-64\nFormat=erofs\nVerity=data\nMountPoint=/usr:"ro,a"\n'],
  ["/usr/lib/ostree/prepare-root.conf", "[composefs]\nenabled = signed\n[etc]\ntransient = true\n"],
  ["/usr/lib/bootc/kargs.d/a.toml", 'kargs = ["a=b", \'c\']\n[install.filesystem.root]\ntype = "xfs"\n'],
])("%s", async (path, sample) => {
  expect(factsOf({ [path]: sample })).not.toEqual([]);
  await fuzz(path, sample, (bytes) => factsOf({ [path]: bytes }), { share: 0.3 });
});
