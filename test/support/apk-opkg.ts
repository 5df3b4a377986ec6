// Debian has neither apk nor opkg. So these write their records and packages as the managers' own source does.
import { createHash } from "node:crypto";
import { lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { deflateRawSync } from "node:zlib";
import { scratch, sh } from "./system.ts";
import { addKernel, put, VERSION } from "./tree.ts";

export const FOLDER = `lib/modules/${VERSION}`;
const KERNEL_VERSION = "6.1.0~0123abcd-r1";

const MODULES = {
  "kernel/fs/wanted.ko": { depends: ["base"] },
  "kernel/lib/base.ko": {},
  "kernel/net/deep/spare_one.ko": { depends: ["helper"], softdep: "pre: soft" },
  "kernel/net/helper.ko": {},
  "kernel/sound/soft.ko": {},
};

const stat = (root, path) => lstatSync(join(root, path), { throwIfNoEntry: false });
const contentOf = (root, path) =>
  stat(root, path).isSymbolicLink() ? readlinkSync(join(root, path)) : readFileSync(join(root, path));
const hash = (algorithm, root, path) => createHash(algorithm).update(contentOf(root, path)).digest();
const above = (path) => (path.includes("/") ? [...above(dirname(path)), dirname(path)] : []);
const lines = (items) => items.map((item) => `${item}\n`).join("");

/** What is left of a package in a root. */
function present(root, { files }) {
  const isThere = (path) => stat(root, path) !== undefined;
  return { files: files.filter(isThere).sort(), folders: [...new Set(files.flatMap(above))].filter(isThere).sort() };
}

function recordApk(root, packages, { isVersion3 = false }) {
  const rights = (letter, path, usual) => {
    const mode = stat(root, path).mode & 0o7777;
    return mode === usual || (letter === "M" && stat(root, path).isSymbolicLink())
      ? []
      : `${letter}:0:0:${mode.toString(8)}`;
  };
  const stanzas = packages.map((each) => {
    const list = `lib/apk/packages/${each.name}.list`;
    if (isVersion3) put(root, { [list]: lines(present(root, each).files.map((path) => `/${path}`)) });
    const { files, folders } = present(root, { files: [...each.files, ...(isVersion3 ? [list] : [])] });
    const fileLines = (path) => [
      `R:${basename(path)}`,
      rights("a", path, 0o644),
      `Z:Q1${hash(isVersion3 ? "sha256" : "sha1", root, path).toString("base64", 0, 20)}`,
    ];
    return [
      ...["C:Q1AAAAAAAAAAAAAAAAAAAAAAAAAAA=", `P:${each.name}`, `V:${each.version}`, "A:x86_64", "I:4096", "m:Zo\xeb"],
      each.depends.length > 0 ? `D:${each.depends.map((name) => `${name}>=1`).join(" ")} !rival` : [],
      isVersion3 ? "f:S" : [],
      folders.map((folder) => [
        `F:${folder}`,
        rights("M", folder, 0o755),
        files.filter((path) => dirname(path) === folder).map(fileLines),
      ]),
      "",
    ];
  });
  put(root, { "lib/apk/db/installed": Buffer.from(lines(stanzas.flat(9)), "latin1"), "lib/apk/db/lock": "" });
}

function recordOpkg(root, packages, { records, isYocto = false }) {
  const stanzas = packages.map((each) => {
    const { files, folders } = present(root, each);
    const [algorithm, ending, start] = isYocto ? ["md5", "md5sums", ""] : ["sha256", "files-sha256sum", "/"];
    const sum = (path) => hash(algorithm, root, path).toString("hex");
    const withMode = (path) =>
      `/${path}\t0${lstatSync(`${root}/${path}${folders.includes(path) ? "/" : ""}`).mode.toString(8)}`;
    const own = folders.filter(
      (folder) => files.some((path) => path.startsWith(`${folder}/`)) || FOLDER.startsWith(folder),
    );
    put(root, {
      [`${records}/info/${each.name}.list`]: lines(
        isYocto ? [...own, ...files].sort().map(withMode) : files.map((path) => `/${path}`),
      ),
      [`${records}/info/${each.name}.${ending}`]: lines(
        files.filter((path) => stat(root, path).isFile()).map((path) => `${sum(path)}  ${start}${path}`),
      ),
    });
    const conffiles = files.filter((path) => path.endsWith(".conf")).map((path) => ` /${path} ${sum(path)}`);
    return [
      ...[`Package: ${each.name}`, `Version: ${each.version}`],
      each.depends.length > 0 ? `Depends: ${each.depends.join(", ")}` : [],
      each.provides ? `Provides: ${each.provides}` : [],
      ...["Status: install ok installed", "Architecture: x86_64"],
      conffiles.length > 0 ? ["Conffiles:", conffiles] : [],
      "",
    ];
  });
  put(root, { [`${records}/status`]: lines(stanzas.flat(9)) });
}

const pack = (name, files, depends = [], more = {}) => ({ name, version: "6.1.0-r1", files, depends, ...more });

async function alpine(root) {
  await addKernel(root, MODULES);
  const all = readdirSync(join(root, FOLDER), { recursive: true }).map((path) => `${FOLDER}/${path}`);
  return [
    pack(
      "linux-lts",
      all.filter((path) => stat(root, path).isFile()),
      ["base-files"],
    ),
  ];
}

/** Its modules lie in one folder, with no index and no modules.order. */
async function openWrt(root) {
  const flat = Object.fromEntries(Object.entries(MODULES).map(([path, fields]) => [basename(path), fields]));
  await addKernel(root, flat, { index: false });
  await sh(`rm "$1"/modules.order`, join(root, FOLDER));
  put(root, {
    "etc/modules.d/30-main": "wanted\n",
    "etc/modules-boot.d/30-main": { link: "../modules.d/30-main" },
    "etc/modules.d/net": "# none\n",
  });
  const modules = (...names) => names.map((name) => `${FOLDER}/${name}.ko`);
  return [
    pack("kernel", [`${FOLDER}/modules.builtin`, `${FOLDER}/modules.builtin.modinfo`], [], { version: KERNEL_VERSION }),
    pack(
      "kmod-main",
      [...modules("base", "wanted"), "etc/modules.d/30-main", "etc/modules-boot.d/30-main"],
      ["kernel"],
    ),
    pack("kmod-net", [...modules("spare_one"), "etc/modules.d/net"], ["kernel", "kmod-net-lib"]),
    pack("kmod-net-lib", modules("helper"), ["kernel"]),
    pack("kmod-sound", modules("soft"), ["kernel"]),
    pack("player", [], ["kmod-sound"]),
  ];
}

export const yoctoName = (module) => `kernel-module-${module.replace("_", "-")}-${VERSION}`;

async function yocto(root) {
  await addKernel(root, MODULES);
  put(root, {
    "etc/modprobe.d/helper.conf": "options helper quiet=1\n",
    "etc/opkg/opkg.conf": `dest root /\noption info_dir "/opt/db/info"\noption status_file /opt/db/status\noption lock_file /opt/db/lock\n`,
  });
  const own = ["modules.order", "modules.builtin", "modules.builtin.modinfo"].map((name) => `${FOLDER}/${name}`);
  return [
    pack(`kernel-${VERSION}`, own),
    ...Object.entries(MODULES).map(([path, { depends = [] }]) => {
      const name = basename(path, ".ko");
      const files = [`${FOLDER}/${path}`, ...(name === "helper" ? ["etc/modprobe.d/helper.conf"] : [])];
      return pack(yoctoName(name), files, [`kernel-${VERSION}`, ...depends.map(yoctoName)], {
        provides: `kernel-module-${name}`,
      });
    }),
    pack("player", [], ["kernel-module-soft"]),
  ];
}

/** A package of apk-tools 2 is three gzip streams, of which only the last ends the tar. */
const apk2 = (root, each, file) =>
  sh(
    `cd "$(dirname "$2")"; printf '# made by hand\\npkgname = %s\\n' "$3" >.PKGINFO; echo signature >.SIGN.RSA.key
    for part in .SIGN.RSA.key .PKGINFO; do tar -b1 -c --format=ustar "$part" | head -c -1024 | gzip; done >"$2"
    tar -C "$1" -c --format=posix "\${@:4}" | gzip >>"$2"`,
    ...[root, file, each.name, ...each.files],
  );

/** The bytes of a package of apk-tools 3, before any compression. */
export function adbOf(root, each) {
  const heap = [Buffer.alloc(8)];
  const word = (...numbers) => Buffer.from(Uint32Array.from(numbers).buffer);
  const stored = (type, bytes) => {
    const at = heap.reduce((sum, { length }) => sum + length, 0);
    heap.push(bytes, Buffer.alloc(-bytes.length & 3));
    return type * 2 ** 28 + at;
  };
  const tag = (value) => {
    if (value === undefined) return 0;
    if (typeof value === "number") return value < 256 ? 2 ** 28 + value : stored(2, word(value));
    if (Array.isArray(value)) return stored(14, word(value.length + 1, ...Array.from(value, tag)));
    return stored(8, Buffer.concat([Buffer.of(Buffer.byteLength(value)), Buffer.from(value)]));
  };
  const block = (type, bytes) =>
    Buffer.concat([word(type * 2 ** 30 + bytes.length + 4), bytes, Buffer.alloc(-(bytes.length + 4) & 7)]);
  const { files, folders } = present(root, each);
  const data = [];
  const paths = ["", ...folders].map((folder, folderAt) => {
    const own = files
      .filter((path) => dirname(path) === folder)
      .map((path, fileAt) => {
        const [content, start] = [
          contentOf(root, path),
          [basename(path), [stat(root, path).mode & 0o7777, "root", "root"]],
        ];
        if (typeof content === "string") return [...start, 0, 0, undefined, Buffer.from(`\0\xa0${content}`, "latin1")];
        if (content.length > 0) data.push(block(2, Buffer.concat([word(folderAt + 1, fileAt + 1), content])));
        return [...start, content.length, 0, hash("sha256", root, path)];
      });
    return [folder || undefined, [0o755], own];
  });
  const info = Object.assign([each.name, each.version], { 14: [["kernel", each.kernel ?? KERNEL_VERSION]] });
  heap[0].writeUInt32LE(tag([info, paths]), 4);
  return Buffer.concat([Buffer.from("ADB.pckg"), block(0, Buffer.concat(heap)), block(1, Buffer.alloc(90)), ...data]);
}

const apk3 = (root, each, file) =>
  writeFileSync(file, Buffer.concat([Buffer.from("ADBd"), deflateRawSync(adbOf(root, each))]));

const ipk = (archiving) => (root, each, file) =>
  sh(
    `cd "$(dirname "$2")"; printf "$3" >control; echo 2.0 >debian-binary; tar -czf control.tar.gz ./control
    ${archiving}`,
    root,
    file,
    `Package: ${each.name}\\nVersion: ${each.version}\\nDepends: kernel (=${each.kernel ?? KERNEL_VERSION}), libc\\nDescription: a\\n b\\n`,
    ...each.files.map((path) => `./${path}`),
  );
const ipkAsTar = ipk(
  `tar -C "$1" -czf data.tar.gz "\${@:4}"; tar -czf "$2" ./debian-binary ./data.tar.gz ./control.tar.gz`,
);
const ipkAsAr = ipk(`tar -C "$1" -cJf data.tar.xz "\${@:4}"
  { echo '!<arch>'; for part in debian-binary data.tar.xz control.tar.gz; do
    size=$(stat -c %s $part); printf '%-48s%-10s\`\\n' $part/ $size; cat $part; [ $((size % 2)) = 0 ] || echo
  done; } >"$2"`);

const KINDS = {
  Alpine: { lay: alpine, record: recordApk, build: apk2, ending: "apk", records: "lib/apk", lock: "lib/apk/db/lock" },
  "OpenWrt with apk": {
    lay: openWrt,
    record: recordApk,
    build: apk3,
    ending: "apk",
    records: "lib/apk",
    lock: "lib/apk/db/lock",
    isVersion3: true,
  },
  "OpenWrt with opkg": {
    lay: openWrt,
    record: recordOpkg,
    build: ipkAsTar,
    ending: "ipk",
    records: "usr/lib/opkg",
    lock: "tmp/lock/opkg.lock",
  },
  Yocto: {
    lay: yocto,
    record: recordOpkg,
    build: ipkAsAr,
    ending: "ipk",
    records: "opt/db",
    lock: "opt/db/lock",
    isYocto: true,
  },
};
export const DISTRIBUTIONS = Object.keys(KINDS);

/** A small root of one of the `DISTRIBUTIONS`. With `isMerged`, /lib is a link that the packages know nothing of. */
export async function distribution(name, { isMerged = false } = {}) {
  const kind = KINDS[name];
  const root = join(scratch(), "root");
  for (const folder of ["usr/lib", "tmp/lock"]) mkdirSync(join(root, folder), { recursive: true });
  const base = { "etc/site.conf": "verbose=1\n", "usr/bin/tool": "#!/bin/sh\nmodprobe spare_one\n" };
  put(root, {
    ...base,
    ...(isMerged && { lib: { link: "usr/lib" } }),
    ...(kind.lay === openWrt && { var: { link: "tmp" } }),
  });
  const packages = [pack("base-files", Object.keys(base)), ...(await kind.lay(root))];
  kind.record(root, packages, kind);
  return {
    root,
    packages,
    records: kind.records,
    lock: kind.lock,
    /** Writes the records of what a root now has, from nothing. */
    record: (other = root) => kind.record(other, packages, kind),
    /** Call it before the prune. `changes` are to the package's name, version or `kernel`. */
    async packageFile(packageName, changes = {}) {
      const file = join(scratch(), `${packageName}.${kind.ending}`);
      await kind.build(root, { ...packages.find((each) => each.name === packageName), ...changes }, file);
      return file;
    },
  };
}
