import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { bufferBytes } from "../../src/image/bytes/bytes.ts";
import { aligned, readArchive, writeArchive } from "../../src/image/formats/cpio/newc.ts";
import { kernelVersion } from "./kmodtrim.ts";
import { fixture, must, run, scratch, sh } from "./system.ts";
import { put } from "./tree.ts";

/** bridge, in the second package, needs stp and llc of the first. */
const CORE = "drivers/block/loop drivers/net/dummy net/802/stp net/llc/llc";
const EXTRA = "drivers/net/veth net/bridge/bridge";

/** The files of a root that has no kernel. The script's word is a module's name, and is no evidence while a package has it. */
const BASE = {
  "etc/acme.conf": "# nothing yet\n",
  "etc/fstab": "",
  "usr/share/acme/setup": "#!/bin/sh\nmodprobe veth\n",
};

/**
 * Three trees to package, laid out as in Fedora and Arch: `base`, and some of Debian's modules in `kernel-core` and
 * `kernel-modules`. The former has the indexes, but for modules.devname, and the two share folders.
 */
async function packageTrees(top, ending) {
  const [from, folder] = [join(await fixture("kernel12-cloud"), "root"), scratch()];
  const version = kernelVersion(from);
  put(join(folder, "base"), BASE);
  await sh(
    `cd "$1"; from=$2/lib/modules/$3; all=$PWD/all/lib/modules/$3; core=$PWD/kernel-core$4/$3; extra=$PWD/kernel-modules$4/$3
    mkdir -p "$all" "$core"/{updates,weak-updates}
    for module in ${CORE} ${EXTRA}; do
      case " ${CORE} " in *" $module "*) to=$core ;; *) to=$extra ;; esac
      mkdir -p "$to/kernel/\${module%/*}"
      if [ $5 = xz ]; then xz -0 --check=crc32; else zstd -q; fi <"$from/kernel/$module.ko" >"$to/kernel/$module.ko.$5"
      echo "kernel/$module.ko" >>"$core/modules.order"
    done
    cp "$from"/modules.builtin{,.modinfo} "$core"; cp "$2/boot/config-$3" "$core/config"; echo kernel >"$core/vmlinuz"
    cp -r "$core"/. "$extra"/. "$all"; depmod -b all "$3"; cp "$all"/modules.* "$core"
    find . -exec touch -h -d @1600000000 {} +`,
    ...[folder, from, version, top, ending],
  );
  return { folder, version };
}

const PACKAGES = ["base", "kernel-core", "kernel-modules"];

function emptyRoot(files = {}) {
  const root = join(scratch(), "root");
  for (const folder of ["usr/lib", "var/lib"]) mkdirSync(join(root, folder), { recursive: true });
  put(root, { lib: { link: "usr/lib" }, ...files });
  return root;
}

const said = ({ status, stdout, stderr }) => stdout + stderr + (status === 0 ? "" : `exit ${status}`);

/** Packages one of `packageTrees` with rpmbuild. `payload` is as in %_binary_payload. */
export async function buildRpm({ folder }, name, { release = 1, payload = "w1.zstdio", defines = [] } = {}) {
  const [tree, out] = [join(folder, name), scratch()];
  const list = await sh(
    `cd "$1"; find . -mindepth 3 -type d -printf '%%dir "/%P"\\n'; find . ! -type d -printf '"/%P"\\n'`,
    tree,
  );
  const files = list.replace(/^".*\/modules\.devname"/m, "%ghost $&").replace(/^"\/etc\//gm, "%config $&");
  const spec = [
    ...[
      `Name: ${name}`,
      "Version: 6.1",
      `Release: ${release}`,
      "Summary: a test",
      "License: GPL-2.0",
      "AutoReqProv: no",
    ],
    ...(name === "kernel-modules" ? ["Requires: kernel-core-uname-r"] : [`Provides: ${name}-uname-r`]),
    ...["%description", "%install", `cp -a ${tree}/. %{buildroot}`, "%files", files],
  ];
  put(out, { "a.spec": spec.join("\n") });
  const macros = [
    `_topdir ${out}`,
    `_binary_payload ${payload}`,
    "__os_install_post %{nil}",
    "_build_id_links none",
    ...defines,
  ];
  await must("rpmbuild", [
    "-bb",
    "--quiet",
    "--target=x86_64",
    ...macros.flatMap((each) => ["-D", each]),
    join(out, "a.spec"),
  ]);
  return join(out, `RPMS/x86_64/${name}-6.1-${release}.x86_64.rpm`);
}

/** rpm with one of its backends. Debian 12's has no ndb. */
export async function rpmWith(backend, dbpath = "/usr/lib/sysimage/rpm") {
  const bin = backend === "ndb" ? `${await fixture("rpm13")}/bin/` : "";
  const flags = (root) => [
    "--root",
    root,
    "--dbpath",
    dbpath,
    "-D",
    `_db_backend ${backend}`,
    "-D",
    "_rpmlock_path %{_dbpath}/.rpm.lock",
  ];
  const rpm = (root, ...args) => must(`${bin}rpm`, [...flags(root), "--noplugins", ...args]);
  return {
    trees: () => packageTrees("/lib/modules", "xz"),
    build: buildRpm,
    async install(files, root = emptyRoot()) {
      await rpm(root, "-U", "--replacepkgs", ...files);
      return root;
    },
    remove: (root, ...names) => rpm(root, "-e", ...names),
    /** What the manager has against a root. */
    complaints: async (root) =>
      said(await run(`${bin}rpm`, [...flags(root), "-Va"])) +
      said(await run(`${bin}rpmdb`, [...flags(root), "--verifydb"])),
    rpm,
  };
}

/** Packages one of `packageTrees` as makepkg does. */
export async function buildPacman({ folder }, name, { release = 1, ending = "zst" } = {}) {
  const file = join(scratch(), `${name}-6.1-${release}-x86_64.pkg.tar${ending && `.${ending}`}`);
  const info = [`pkgname = ${name}`, `pkgver = 6.1-${release}`, "arch = x86_64"];
  const more = { base: ["backup = etc/acme.conf"], "kernel-modules": ["depend = kernel-core>=6"] }[name] ?? [];
  await sh(
    `cd "$1"; printf '%s\\n' "\${@:3}" >.PKGINFO
    bsdtar -czf .MTREE --format=mtree --options='!all,use-set,type,uid,gid,mode,time,size,md5,sha256,link' .PKGINFO *
    bsdtar -caf "$2" .MTREE .PKGINFO *; rm .MTREE .PKGINFO`,
    ...[join(folder, name), file, ...info, ...more],
  );
  return file;
}

/** `options` are further lines of the root's pacman.conf. */
export function pacmanWith(dbpath = "/var/lib/pacman", options = "") {
  const flags = (root) => [
    ...["--root", root, "--dbpath", root + dbpath, "--config", join(root, "etc/pacman.conf"), "--logfile", "/dev/null"],
    ...["--cachedir", join(root, ".."), "--hookdir", join(root, "no-hooks"), "--noconfirm"],
  ];
  const configuration = `[options]\nArchitecture = x86_64\nSigLevel = Never\nDBPath = ${dbpath}/\n${options}\n`;
  return {
    trees: () => packageTrees("/usr/lib/modules", "zst"),
    build: buildPacman,
    async install(files, root = emptyRoot({ "etc/pacman.conf": configuration })) {
      mkdirSync(root + dbpath, { recursive: true });
      await must("pacman", [...flags(root), "-U", ...files]);
      return root;
    },
    remove: (root, ...names) => must("pacman", [...flags(root), "-R", ...names]),
    complaints: async (root) =>
      said(await run("pacman", [...flags(root), "-Qqk"])) + said(await run("pacman", [...flags(root), "-Qqkk"])),
    pacman: (root, ...args) => run("pacman", [...flags(root), ...args]),
  };
}

/** A root with the three packages installed. `files` are those of the kernel's two. */
export async function installedRoot(manager) {
  const trees = await manager.trees();
  const [base, ...files] = await Promise.all(PACKAGES.map((name) => manager.build(trees, name)));
  const root = await manager.install([base, ...files]);
  const folder = `usr/lib/modules/${trees.version}`;
  // A package's script would make the ghost.
  await must("cp", ["-a", join(trees.folder, "all/lib/modules", trees.version, "modules.devname"), join(root, folder)]);
  return { manager, trees, base, files, root, folder, from: files.flatMap((file) => ["--from", file]) };
}

/** Rewrites an uncompressed .rpm so that each member has only its index among the `names` of its files. */
export function strippedRpm(file, names) {
  const bytes = readFileSync(file);
  const start = bytes.indexOf("070701");
  const padded = (part) => Buffer.concat([part], aligned(part.length));
  const members = readArchive(bufferBytes(file, bytes.subarray(start)), 0).members.flatMap(({ name, data }) => {
    const index = names.indexOf(basename(name)).toString(16).padStart(8, "0");
    return [Buffer.from(`07070X${index}`), data].map(padded);
  });
  writeFileSync(file, Buffer.concat([bytes.subarray(0, start), ...members, writeArchive([])]));
  return file;
}
