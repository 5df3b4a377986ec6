import { createHash } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { elfModule } from "./elf.ts";
import { kmodtrim } from "./kmodtrim.ts";
import { must, scratch, sh } from "./system.ts";
import { put } from "./tree.ts";

export const RELEASE = "6.1.0-9-test";
export const FOLDER = `usr/lib/modules/${RELEASE}`;

/** A record as the kernel's CNA writes one: open from 5.10, and fixed in `fixed` and 6.9. */
export function record(files, { fixed = "6.1.200", score = undefined, versions = undefined, title = "a fault" } = {}) {
  const entry = { product: "Linux", vendor: "Linux", programFiles: files };
  const commits = [{ version: "a".repeat(40), lessThan: "b".repeat(40), status: "affected", versionType: "git" }];
  const releases = versions ?? [
    { version: "5.10", status: "affected" },
    { version: "0", lessThan: "5.10", status: "unaffected", versionType: "semver" },
    { version: fixed, lessThanOrEqual: "6.1.*", status: "unaffected", versionType: "semver" },
    { version: "6.9", lessThanOrEqual: "*", status: "unaffected", versionType: "original_commit_for_fix" },
  ];
  const affected = [
    { ...entry, defaultStatus: "unaffected", versions: commits },
    { ...entry, defaultStatus: "affected", versions: releases },
  ];
  const metrics = score === undefined ? undefined : [{ cvssV3_1: { baseScore: score } }];
  return JSON.stringify({ cveMetadata: { state: "PUBLISHED" }, containers: { cna: { title, affected, metrics } } });
}

export const idOf = (index) => `CVE-2026-${1000 + index}`;

/** A folder like vulns.git. Each record is its text, or the files that it names. */
export function dataOf(records, others = {}) {
  const folder = join(scratch(), "vulns");
  const texts = records.map((each, index) => [
    `cve/published/2026/${idOf(index)}.json`,
    Array.isArray(each) ? record(each) : each,
  ]);
  put(folder, { ...Object.fromEntries(texts), ...others });
  return folder;
}

/** A line table of DWARF 4 with these files and no rows. */
function lineTable(files) {
  const header = Buffer.from(
    `\x01\x01\x01\x7b\x0e\x01\0${files.map((file) => `${file}\0\0\0\0`).join("")}\0`,
    "latin1",
  );
  const start = Buffer.alloc(10);
  start.writeUInt32LE(header.length + 6, 0);
  start.writeUInt16LE(4, 4);
  start.writeUInt32LE(header.length, 6);
  return Buffer.concat([start, header]);
}

/** A module or a vmlinux. `strings` are in every copy, and `files` only in one with `symbols`. */
export function binaryOf(name, { files = [], strings = [], release = RELEASE, build = "", symbols = false } = {}) {
  const id = createHash("sha1").update(`${name} ${release} ${build}`).digest();
  const banner = `Linux version ${release} (tests@example.invalid) #1 SMP Debian 6.1.100-1 (2026-01-01)\n`;
  return elfModule({
    info: name === "vmlinux" ? [] : [`name=${name.replaceAll("-", "_")}`, "depends=", `vermagic=${release} SMP `],
    sections: {
      ".note.gnu.build-id": Buffer.concat([Buffer.from("\x04\0\0\0\x14\0\0\0\x03\0\0\0GNU\0", "latin1"), id]),
      ".rodata": Buffer.from(`\0${[...strings, ...(name === "vmlinux" ? [banner] : [])].join("\0")}\0`),
      ...(symbols && { ".debug_line": lineTable(files) }),
    },
  });
}

export const BINARIES = {
  vmlinux: {
    files: ["init/main.c", "mm/slab.c", "lib/xxhash.c", "include/linux/mm.h", "arch/x86/mm/init.c"],
    strings: ["mm/slab.c"],
  },
  "fs/ext4/ext4": { files: ["fs/ext4/inode.c", "fs/ext4/ext4.h", "include/linux/mm.h"], strings: ["fs/ext4/inode.c"] },
  "fs/xfs/xfs": {
    files: ["fs/xfs/xfs_buf.c", "fs/xfs/quiet.c", "fs/xfs/xfs.h", "include/linux/mm.h"],
    strings: ["fs/xfs/xfs_buf.c", "fs/xfs/xfs.h", "hashes with lib/xxhash.c", "init/main.c"],
  },
  "drivers/net/tun": { files: ["drivers/net/tun.c"] },
  "drivers/md/raid1": { files: ["drivers/md/raid1.c", "drivers/md/both.c"], strings: ["drivers/md/both.c"] },
  "drivers/md/raid10": { files: ["drivers/md/raid10.c", "drivers/md/both.c"], strings: ["drivers/md/both.c"] },
};
const UNBUILT = ["fs/ntfs/file.c", "fs/ntfs/ntfs.h", "fs/xfs/macros.h", "fs/xfs/Kconfig", "arch/x86/boot/main.c"];

/** The files of one build below `top`, with or without their line tables. */
export function buildFiles(top, { binaries = BINARIES, release = RELEASE, ...options } = {}) {
  const folder = `${top}lib/modules/${release}`;
  const stems = Object.keys(binaries).filter((stem) => stem !== "vmlinux");
  const files = Object.entries(binaries).map(([stem, own]) => [
    stem === "vmlinux" ? `boot/${options.symbols ? "vmlinux" : "vmlinuz"}-${release}` : `${folder}/kernel/${stem}.ko`,
    binaryOf(basename(stem), { release, ...options, ...own }),
  ]);
  return {
    ...Object.fromEntries(files),
    [`${folder}/modules.order`]: stems.map((stem) => `kernel/${stem}.ko\n`).join(""),
    [`${folder}/modules.builtin`]: "",
  };
}

export function folderOf(files) {
  const folder = join(scratch(), "files");
  put(folder, files);
  return folder;
}

export const stockRoot = (files = {}, options = {}) =>
  folderOf({ lib: { link: "usr/lib" }, ...buildFiles("usr/", options), ...files });

/** It has lost all modules but ext4 and raid1. */
export function prunedRoot(files = {}) {
  const root = stockRoot();
  for (const stem of ["fs/xfs/xfs", "drivers/net/tun", "drivers/md/raid10"])
    rmSync(join(root, FOLDER, `kernel/${stem}.ko`));
  put(root, files);
  return root;
}

export const symbolsFolder = (options = {}) => folderOf(buildFiles("usr/lib/debug/", { symbols: true, ...options }));

export function sourceFolder(sublevel = 100, patchlevel = 1) {
  const files = [...Object.values(BINARIES).flatMap((each) => each.files), ...UNBUILT];
  return folderOf({
    ...Object.fromEntries(files.map((file) => [file, ""])),
    Makefile: `VERSION = 6\nPATCHLEVEL = ${patchlevel}\nSUBLEVEL = ${sublevel}\n`,
  });
}

/** A packed tar of a folder. */
export async function archiveOf(folder, ending = "tar.xz") {
  const path = join(scratch(), `archive.${ending}`);
  await must("tar", ["-C", join(folder, ".."), "--mtime=2026-03-04 12:00Z", "-caf", path, basename(folder)]);
  return path;
}

export async function initramfsOf(files) {
  const path = join(scratch(), "initramfs");
  await sh(
    `cd "$1"; find . | cpio --quiet -o -H newc | gzip -1 >"$2"`,
    folderOf({ init: "#!/bin/sh\n", ...files }),
    path,
  );
  return readFileSync(path);
}

/** Runs `cves` with a cache of its own, unless `env` names one. */
export const cves = (image, data, args = [], env = {}) =>
  kmodtrim(["cves", image, "--data", data, ...args], { env: { XDG_CACHE_HOME: scratch(), ...env } });

export async function cvesJson(image, data, args = [], env = {}) {
  const { status, stdout, stderr } = await cves(image, data, [...args, "--json"], env);
  if (status !== 0) throw new Error(`cves exited ${status}: ${stderr}`);
  return JSON.parse(stdout);
}

export const statusesOf = (report, kernel = 0) => report.kernels[kernel].cves.map(({ status }) => status);
