import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { check, plan, prune } from "../../src/index.ts";
import { findKernel } from "../../src/verify/boot/kernel.ts";
import { X86_HEADER } from "../boot/fake-root.ts";
import { listImage, readImage } from "../support/images.ts";
import { put, VERSION } from "../support/tree.ts";
import { efiProgram } from "../support/uki.ts";
import { EVERY_MODULE, INITRD, initramfsOf, LOADED, lsmodOf, machine, planned, saved } from "./machine.ts";

const [FIRST, SECOND] = ["efi/EFI/Linux/a.efi", "efi/EFI/Linux/b.efi"];
const [PLAIN, SEALED] = ["root=UUID=1 rootfstype=ext4", "roothash=12ab rootfstype=erofs"];
const lsmod = () => [saved(lsmodOf(LOADED))];
const allBut = (root, name = "", files = {}) =>
  initramfsOf(
    root,
    EVERY_MODULE.filter((each) => each !== name),
    files,
  );
const sections = (line, initramfs) => ({
  ".cmdline": line,
  ".uname": VERSION,
  ".linux": X86_HEADER,
  ".initrd": initramfs,
});
const uki = (line, initramfs, more = {}, options = {}) =>
  efiProgram({ ...sections(line, initramfs), ...more }, options);
const rootErrors = async (image) =>
  (await check(image)).findings.flatMap(({ kind, severity, message }) =>
    kind === "root" && severity === "error" ? message : [],
  );
const modulesIn = async (file) => (await listImage(file)).flatMap((line) => /([\w-]+)\.ko"/.exec(line)?.[1] ?? []);

test("alone, it is planned by its own command line, and gives boot its kernel and initramfs", async () => {
  const initramfs = allBut(await machine());
  const [sealed, plain] = [SEALED, PLAIN].map((line) => saved(uki(line, initramfs), "a.efi"));
  expect((await planned(sealed, { lsmod: lsmod() })).kept).toEqual(expect.arrayContaining(["dm_verity", "erofs"]));
  expect((await planned(plain, { lsmod: lsmod() })).kept).not.toContain("dm_verity");
  const found = await readImage(sealed, (image) => findKernel(image, undefined, []));
  expect([found.bytes, found.initramfs]).toEqual([Buffer.from(X86_HEADER), initramfs]);
});

test("alone, check follows each profile, and compares the kernel with the modules", async () => {
  const root = await machine();
  const order = `lib/modules/${VERSION}/modules.order`;
  const base = Object.entries(sections(PLAIN, allBut(root, "dm_verity", { [order]: readFileSync(join(root, order)) })));
  const profiles = [
    [".profile", "ID=main"],
    [".profile", "ID=sealed"],
    [".cmdline", SEALED],
  ];
  expect(await rootErrors(saved(efiProgram(base)))).toEqual([]);
  expect(await rootErrors(saved(efiProgram([...base, ...profiles])))).toEqual([
    expect.stringContaining("lacks dm_verity"),
  ]);
  expect(await rootErrors(saved(uki(PLAIN, allBut(root), { ".uname": "6.2.0" })))).toEqual([
    expect.stringContaining("it has the kernel 6.2.0"),
  ]);
});

test.for([
  FIRST,
  "boot/efi/EFI/BOOT/BOOTX64.EFI",
  "boot/linux.efi",
  `boot/os/${VERSION}/uki.efi`,
  `lib/modules/${VERSION}/uki.efi`,
])("one at %s is evidence for the root, and is checked and pruned", async (path) => {
  const root = await machine({ fstab: null });
  put(root, { [path]: uki(SEALED, allBut(root, "dm_verity")) });
  expect(await rootErrors(root)).toEqual([expect.stringMatching(`${path} has no driver .* lacks dm_verity`)]);
  put(root, { [path]: uki(SEALED, allBut(root)) });
  const { unprunedInitramfs, warnings } = await prune(root, { lsmod: lsmod() });
  expect([unprunedInitramfs.length, warnings]).toEqual([1, []]);
  expect((await prune(root, { initramfs: true })).warnings).toEqual([]);
  expect(await modulesIn(join(root, path))).toEqual(expect.arrayContaining(["dm-verity", "erofs"]));
  expect(await modulesIn(join(root, path))).not.toContain("xfs");
  expect([await rootErrors(root), (await prune(root)).outcome]).toEqual([[], "unchanged"]);
});

test("each of several is held to its own line and its own initramfs", async () => {
  const root = await machine({ files: { "boot/grub/grub.cfg": "linux /vmlinuz root=UUID=1\n" } });
  const [whole, lacking] = [allBut(root), allBut(root, "dm_verity")];
  put(root, { [INITRD]: lacking, [FIRST]: uki(PLAIN, lacking), [SECOND]: uki(SEALED, whole) });
  expect(await rootErrors(root)).toEqual([]);
  put(root, { [FIRST]: uki(PLAIN, whole), [SECOND]: uki(SEALED, lacking) });
  expect(await rootErrors(root)).toEqual([expect.stringMatching(`^/${SECOND} .* lacks dm_verity`)]);
  put(root, { [SECOND]: uki(SEALED, lacking, { ".uname": "5.10.0-other" }) });
  expect(await rootErrors(root)).toEqual([]);
  const own = [
    [".profile", "ID=main"],
    [".profile", "ID=other"],
    [".initrd", lacking],
  ];
  put(root, { [SECOND]: efiProgram([...Object.entries(sections(SEALED, whole)), ...own]) });
  expect(await rootErrors(root)).toEqual([expect.stringContaining("lacks dm_verity")]);
});

test("a root whose only one has another kernel gets a warning", async () => {
  const root = await machine({ files: { [FIRST]: uki(PLAIN, "", { ".uname": "5.10.0-other" }) } });
  expect((await check(root)).findings).toMatchObject([{ severity: "warning", subject: "5.10.0-other" }]);
});

test("an add-on's parameters count, and with no line of its own so do the boot loader's", async () => {
  const root = await machine({ fstab: null });
  const lacking = allBut(root, "dm_verity");
  put(root, { [FIRST]: uki("", lacking), "efi/loader/entries/a.conf": `efi /EFI/Linux/a.efi\noptions ${SEALED}\n` });
  expect(await rootErrors(root)).toEqual([expect.stringContaining("lacks dm_verity")]);
  put(root, { [FIRST]: uki(PLAIN, lacking) });
  expect(await rootErrors(root)).toEqual([]);
  put(root, { "efi/loader/addons/a.addon.efi": efiProgram({ ".cmdline": "usrhash=12ab" }) });
  expect(await rootErrors(root)).toEqual([expect.stringMatching(/\/usr's dm-verity/)]);
});

test("with no root named, systemd needs the firmware's variables to find it", async () => {
  const generator = { "usr/lib/systemd/system-generators/systemd-gpt-auto-generator": "" };
  const root = await machine({ fstab: null, files: generator });
  put(root, { [FIRST]: uki("quiet", allBut(root, "efivarfs", generator)) });
  expect(await rootErrors(root)).toEqual([expect.stringContaining("lacks efivarfs")]);
  expect((await planned(saved(uki("quiet", allBut(root, "", generator))), { lsmod: lsmod() })).kept).toContain(
    "efivarfs",
  );
});

test.for([
  ["for Secure Boot", {}, { isSigned: true }],
  ["for the TPM", { ".pcrsig": "{}" }, {}],
])("one that is signed %s is read, and never changed", async ([how, more, options]) => {
  const root = await machine();
  const bytes = uki(PLAIN, allBut(root), more, options);
  put(root, { [FIRST]: bytes });
  const path = join(root, FIRST);
  expect((await plan(path, { lsmod: lsmod() })).warnings).toEqual([]);
  await expect(prune(path, { lsmod: lsmod(), output: path })).rejects.toMatchObject({
    code: "unsupported-image",
    message: expect.stringContaining(`is signed ${how}`),
    hint: expect.stringContaining("before ukify"),
  });
  const { warnings } = await prune(root, { lsmod: lsmod(), initramfs: true });
  expect([warnings, readFileSync(path)]).toEqual([
    [expect.stringMatching(`a.efi .* signed ${how}.*before ukify`)],
    bytes,
  ]);
});

test("a cut one fails check, and stops a prune that would rewrite it", async () => {
  const root = await machine();
  const bytes = uki(PLAIN, allBut(root));
  put(root, { [FIRST]: bytes.subarray(0, -2000), [SECOND]: "" });
  expect(await rootErrors(root)).toEqual([
    expect.stringMatching(/a.efi is damaged or truncated: it ends before its section ".initrd"/),
    expect.stringMatching(/b.efi is damaged or truncated/),
  ]);
  await expect(prune(root, { lsmod: lsmod(), initramfs: true })).rejects.toMatchObject({ code: "damaged-image" });
  await expect(plan(join(root, FIRST), { lsmod: lsmod() })).rejects.toMatchObject({ code: "damaged-image" });
  await expect(plan(saved(bytes.subarray(0, 400)), { lsmod: lsmod() })).rejects.toMatchObject({
    code: "damaged-image",
  });
});

test("one with no initramfs is named as that", async () => {
  const bare = efiProgram({ ".cmdline": PLAIN, ".linux": X86_HEADER });
  await expect(check(saved(bare))).rejects.toThrow(/unified kernel image with no initramfs/);
  const { findings } = await check(await machine({ files: { [FIRST]: bare } }));
  expect(findings).toMatchObject([{ severity: "warning", subject: `/${FIRST}` }]);
});

test("the files that one entry loads are one initramfs", async () => {
  const root = await machine();
  put(root, {
    "boot/loader/entries/a.conf": `initrd /os/initrd\ninitrd /os/${VERSION}/kernel-modules.initrd\noptions ${SEALED}\n`,
    "boot/os/initrd": initramfsOf(root, []),
    [`boot/os/${VERSION}/kernel-modules.initrd`]: allBut(root),
  });
  expect(await rootErrors(root)).toEqual([]);
});
