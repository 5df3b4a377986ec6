import { existsSync, mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { resolve } from "node:path";
import { directoryImage } from "../image/formats/directory/storage.ts";
import type { Image } from "../image/image.ts";
import type { Kernel } from "../modules/kernels.ts";
import { Refusal } from "../support/errors.ts";
import { baseName, fsPath, parentOf } from "../support/file-names.ts";

/** A folder that modules are built against. */
export interface Headers {
  /** The image, or the host's own root. */
  root: Image;
  isOnHost: boolean;
  /** Its real path there. */
  folder: string;
  release: string;
}

/** The files that a kernel's build writes, and that differ between two builds of one release. */
const IDENTITY = [
  "Makefile",
  ".kernelvariables",
  "Module.symvers",
  ...["autoconf", "utsrelease", "utsversion", "compile", "asm-offsets", "bounds"].map(
    (n) => `include/generated/${n}.h`,
  ),
];
/** Debian's headers, and those of a build with O=, have a Makefile that only includes the real one. */
const INCLUDE = /^include[ \t]+(.+)\/Makefile[ \t]*$/m;

/** The host's files, read as an image's are. */
export function hostRoot(): Image {
  return directoryImage("/");
}

function headersAt(root: Image, isOnHost: boolean, path: string): Headers | undefined {
  const folder = root.realPath(path);
  const release = /UTS_RELEASE "(.+)"/.exec(root.readText(`${folder}/include/generated/utsrelease.h`) ?? "")?.[1];
  return release && root.stat(`${folder}/Makefile`) ? { root, isOnHost, folder, release } : undefined;
}

export function givenHeaders(kdir: string): Headers {
  const headers = headersAt(hostRoot(), true, resolve(kdir));
  if (headers) return headers;
  const cause = existsSync(kdir) ? "it lacks a Makefile or include/generated/utsrelease.h" : "there is no such folder";
  throw new Refusal(
    "bad-input",
    `--kdir ${kdir}: ${cause}`,
    "name a kernel's headers or its built tree, such as /usr/src/linux-headers-VERSION",
  );
}

/** The headers of a kernel: those in the image, then those of the host. */
export function findHeaders(image: Image, { version, folder }: Kernel): Headers[] {
  const places = [`/lib/modules/${version}/build`, `/usr/src/linux-headers-${version}`, `/usr/src/kernels/${version}`];
  const first = (root: Image, isOnHost: boolean, paths: string[]): Headers[] =>
    paths
      .flatMap((path) => headersAt(root, isOnHost, path) ?? [])
      .filter(({ release }) => release === version)
      .slice(0, 1);
  const onHost = first(hostRoot(), true, places);
  return image.hostFile("/usr") === "/usr"
    ? onHost
    : [...first(image, false, [`${folder}/build`, ...places]), ...onHost];
}

export function describeHeaders({ root, folder }: Headers): string {
  return root.describe(folder);
}

export function readHeader({ root, folder }: Headers, path: string): Buffer {
  return root.read(`${folder}/${path}`) ?? Buffer.alloc(0);
}

export function identityOf(headers: Headers): Buffer[] {
  return IDENTITY.map((path) => readHeader(headers, path));
}

/** The folder whose Makefile this one's includes. Headers that were only unpacked have it beside them. */
function includedFolder(headers: Headers): { written: string; real: string } | undefined {
  const { root, folder } = headers;
  const makefile = readHeader(headers, "Makefile").toString();
  const written = /^VERSION *=/m.test(makefile) ? undefined : INCLUDE.exec(makefile)?.[1];
  if (written === undefined) return undefined;
  const beside = `${parentOf(folder)}/${baseName(written)}`;
  const stated = written.startsWith("/") ? written : `${folder}/${written}`;
  const found = (written.startsWith("/usr/src/") ? [beside, stated] : [stated, beside]).find((path) =>
    root.stat(`${path}/Makefile`),
  );
  if (found) return { written, real: root.realPath(found) };
  throw new Refusal(
    "missing-file",
    `${describeHeaders(headers)} needs ${written}, which is missing`,
    `install the package ${baseName(written)} with it`,
  );
}

/** A folder of the host that make can build against: the headers themselves where they work as they lie, or a copy. */
export function usableFolder(headers: Headers, scratch: string): string {
  const { root, folder, isOnHost } = headers;
  const included = includedFolder(headers);
  const isInPlace = !included?.written.startsWith("/") || root.realPath(included.written) === included.real;
  // Kbuild can't take a path with a space or a character that means something to make.
  if (isOnHost && isInPlace && /^[\w/.+@~-]+$/.test(folder)) return folder;

  const copy = new HeadersCopy(headers, scratch);
  const kdir = copy.of(folder);
  if (included) {
    const makefile = readHeader(headers, "Makefile").toString();
    const source = copy.of(included.real);
    writeFileSync(
      `${kdir}/Makefile`,
      makefile.replace(INCLUDE, () => `include ${source}/Makefile`).replace(/^export KBUILD_OUTPUT.*/m, ""),
    );
  }
  return kdir;
}

/** Copies folders out with all that their links lead to, so that no link leads to a file of the host by accident. */
class HeadersCopy {
  private readonly copies = new Map<string, string>();

  constructor(
    private readonly headers: Headers,
    private readonly scratch: string,
  ) {}

  of(real: string): string {
    for (const [from, to] of this.copies) if (`${real}/`.startsWith(`${from}/`)) return to + real.slice(from.length);
    // Debian packs the headers' programs apart, and the host's own are sure to run here.
    if (/^\/usr\/lib\/linux-kbuild-[^/]+\//.test(real) && existsSync(real)) return real;

    const { root } = this.headers;
    const to = `${this.scratch}/headers-${this.copies.size}`;
    this.copies.set(real, to);
    const own = root.stat(real);
    const entries = [...(own ? [[real, own] as const] : []), ...root.walk(real)];
    const isWanted = (path: string): boolean => !/(\.(ko|cmd|a)|\/vmlinux[^/]*)$|\/\.git\//.test(path);
    for (const [path, { type, mode }] of entries) {
      const place = fsPath(to + path.slice(real.length));
      if (type === "folder") mkdirSync(place);
      else if (type === "link") this.link(root.realPath(path), place);
      else if (type === "file" && isWanted(path))
        writeFileSync(place, root.read(path) ?? "", { mode: (mode & 0o755) | 0o600 });
    }
    return to;
  }

  private link(target: string, place: string | Buffer): void {
    const isAbove = target === "/" || this.headers.folder.startsWith(`${target}/`);
    if (!isAbove) symlinkSync(fsPath(this.of(target)), place);
  }
}
