import { readFileSync } from "node:fs";
import { join } from "node:path";
import { must, scratch, sh } from "./system.ts";
import { put, smallRoot, VERSION } from "./tree.ts";

export const KERNEL_PACKAGE = `linux-image-${VERSION}`;

const stanza = (name, more = "") =>
  `Package: ${name}\nStatus: install ok installed\nMaintainer: Zo\xeb\nArchitecture: all\nVersion: 1\n${more}Description: a package\n two  lines\n .\n   of it\n\n`;

/** A small root whose kernel belongs to a package, on which `linux-image-amd64` depends. */
export async function packagedRoot(modules, options = {}) {
  const root = await smallRoot(modules, options);
  put(root, {
    "var/lib/dpkg/status": Buffer.from(
      stanza("base") +
        stanza(KERNEL_PACKAGE, "Installed-Size: 5000\n") +
        stanza("linux-image-amd64", `Depends: base, ${KERNEL_PACKAGE} (= 1)\n`),
      "latin1",
    ),
    "var/lib/dpkg/info/base.list": "/.\n/lib\n",
    "var/lib/dpkg/info/linux-image-amd64.list": "/.\n",
  });
  await sh(
    `cd "$1"; mkdir var/lib/dpkg/updates
    owned() { find -H lib "$@" | grep -Ev 'modules\\.(dep|alias|symbols|softdep|weakdep|devname)|\\.bin$' | LC_ALL=C sort; }
    { echo /.; owned | sed 's|^|/|'; } >"var/lib/dpkg/info/$2.list"
    owned -type f | xargs md5sum >"var/lib/dpkg/info/$2.md5sums"`,
    root,
    KERNEL_PACKAGE,
  );
  return root;
}

/** Builds a real package from `files` (see `put`), which may include DEBIAN/postinst and the like. `edit` gets its folder first. */
export async function buildDeb(name, version, files = {}, { control = "", edit = undefined } = {}) {
  const folder = join(scratch(), "package");
  put(folder, {
    "DEBIAN/control": `Package: ${name}\nVersion: ${version}\nArchitecture: all\nMaintainer: tests <tests@example.invalid>\n${control}Description: a test\n`,
    ...files,
  });
  await edit?.(folder);
  await must("dpkg-deb", ["-Znone", "--root-owner-group", "--build", folder, `${folder}.deb`]);
  return `${folder}.deb`;
}

/** The entries of a kernel's modules.active, without its comments. */
export const activeLines = (root, version = VERSION) =>
  readFileSync(join(root, "lib/modules", version, "modules.active"), "utf8").match(/^[^#\n].*/gm) ?? [];
