import { createHash } from "node:crypto";
import type { Image } from "../image/image.ts";
import { INFO_FOLDER, type PackageFiles, packageFiles } from "../packages/dpkg/lists.ts";
import { addToPackage } from "../packages/dpkg/record.ts";
import { Status } from "../packages/dpkg/status.ts";
import { readAsset } from "../support/assets.ts";
import { Refusal } from "../support/errors.ts";
import { baseName, parentOf } from "../support/file-names.ts";

export const PACKAGE = "kmodtrim-emlog";
const INFO = `${INFO_FOLDER}/${PACKAGE}`;

/** A file with its `content`, or a link with its `target`. */
export interface PackageFile {
  path: string;
  content?: Buffer | string;
  target?: string;
  mode?: number;
  /** The user's to edit: `dpkg --remove` leaves it, and an edited one is taken over. */
  isConffile?: boolean;
}

/** Notes the files in the image and, where it has dpkg, as the whole of our package. */
export async function installPackage(
  image: Image,
  files: readonly PackageFile[],
  { architecture, isUpdate }: { architecture: string; isUpdate: boolean },
): Promise<void> {
  const others = packageFiles(image).filter(({ infoName }) => infoName !== PACKAGE);
  refuseOwned(image, files, others);
  if (!isUpdate) for (const file of files) refuseForeign(image, file);
  for (const { path, content = "", target, mode = 0o644 } of files) {
    if (target !== undefined) image.symlink(path, target);
    else {
      if (image.lstat(path)?.type === "link") image.remove(path);
      image.write(path, content, mode);
    }
  }

  const status = Status.read(image);
  if (!status) return;
  for (const script of ["prerm", "postrm"])
    image.write(`${INFO}.${script}`, readAsset(`templates/emlog/${script}`), 0o755);
  const listed = new Set(others.flatMap(({ paths }) => paths));
  for (const record of ["md5sums", "list"]) image.write(`${INFO}.${record}`, "");
  await addToPackage(image, PACKAGE, files.map(({ path }) => spelling(image, path, listed)).sort());

  const conffiles = files
    .filter(({ isConffile }) => isConffile)
    .map(({ path, content = "" }) => ({ path: spelling(image, path, listed), content }));
  image.write(`${INFO}.conffiles`, conffiles.map(({ path }) => `${path}\n`).join(""));
  const fields = {
    Package: PACKAGE,
    Status: `${status.find(PACKAGE)[0]?.field("Status")?.startsWith("hold") ? "hold" : "install"} ok installed`,
    Priority: "optional",
    Section: "kernel",
    "Installed-Size": String(files.reduce((kib, { content = "" }) => kib + Math.ceil(content.length / 1024), 0)),
    Maintainer: "kmodtrim <root@localhost>",
    Architecture: status.find("dpkg")[0]?.field("Architecture") ?? architecture,
    Version: /PACKAGE_VERSION="?([\w.]+)/.exec(readAsset("kernel/dkms.conf"))?.[1] ?? "0",
    Conffiles: [
      "",
      ...conffiles.map(({ path, content }) => `${path} ${createHash("md5").update(content).digest("hex")}`),
    ],
    Description: ["ring-buffer log devices", "The emlog driver, mkemlog and nbcat, as kmodtrim emlog installed them."],
  };
  status.put(fields);
  status.save();
}

export function isNewlyRegistered(image: Image): boolean {
  return Status.read(image) !== undefined && !Status.read(image.original())?.find(PACKAGE).length;
}

function refuseOwned(image: Image, files: readonly PackageFile[], others: readonly PackageFiles[]): void {
  const names = new Set(files.map(({ path }) => baseName(path)));
  const places = new Set(files.map(({ path }) => image.locate(path)));
  for (const { infoName, paths, locate } of others) {
    const taken = paths.find((path) => names.has(baseName(path)) && places.has(locate(path)));
    if (taken)
      throw new Refusal("conflict", `${image.describe(taken)} belongs to the package ${infoName}`, "purge that first");
  }
}

function refuseForeign(image: Image, { path, content = "", target, isConffile }: PackageFile): void {
  const old = image.lstat(path);
  if (!old || isConffile) return;
  if (target === undefined ? image.read(path)?.equals(Buffer.from(content)) : old.target === target) return;
  throw new Refusal("conflict", `${image.describe(path)} exists, and kmodtrim did not install it`, "move it away");
}

/**
 * /lib/modules or /usr/lib/modules, whichever other packages use. dpkg doesn't know that they are one, and on a purge
 * tries to remove each folder, or link to one, that no other package lists.
 */
function spelling(image: Image, path: string, listed: ReadonlySet<string>): string {
  const real = image.locate(path);
  const short = real.replace(/^\/usr(?=\/)/, "");
  const unshared = (each: string): number => (each === "/" || listed.has(each) ? 0 : 1 + unshared(parentOf(each)));
  const isLinkShared = listed.has(short.replace(/(?<=.)\/.*/, ""));
  return isLinkShared && image.locate(short) === real && unshared(short) < unshared(real) ? short : real;
}
