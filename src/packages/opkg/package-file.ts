import { type Bytes, notWhole, unsupported } from "../../image/bytes/bytes.ts";
import { enter } from "../../image/enter.ts";
import { tarFormat } from "../../image/formats/tar/storage.ts";
import { Image, type Storage } from "../../image/image.ts";
import { Listing } from "../../image/tree/listing.ts";
import type { Extents, FormatOptions } from "../../image/tree/storage.ts";
import { Refusal } from "../../support/errors.ts";
import type { PackageFile, PackageFormat } from "../core/package-file.ts";
import { readStanzas } from "./status.ts";

/** Two tars, in an ar archive from Yocto and in a gzipped tar from OpenWrt. Only its name tells the first from a .deb. */
export const IPK_FILES: PackageFormat = {
  async fromBytes(bytes, options) {
    if (!/\.[io]pk$/.test(bytes.name) || !bytes.has(0, AR)) return undefined;
    const file = await openParts(new Image(new ArStorage(bytes), bytes.name, { name: "ar" }, options), options);
    if (!file) throw notWhole(`${bytes.name} is damaged or truncated: it lacks its control.tar or its data.tar`);
    return file;
  },
  fromArchive: openParts,
};

async function openParts(archive: Image, { warn }: FormatOptions): Promise<PackageFile | undefined> {
  const { name } = archive;
  const [control, data] = ["control", "data"].map((part) =>
    archive.list("/").find((file) => file.startsWith(`${part}.tar`)),
  );
  if (!control || !data) return undefined;
  const open = async (part: string): Promise<Image> => {
    const inner = await enter(archive, `/${part}`, { name, format: tarFormat, warn });
    if (inner) return inner.open();
    throw unsupported(`the ${part} of ${name} is no tar in gzip, xz, zstd or bzip2`, "unpack it, and give that folder");
  };
  const [fields] = controlOf(await open(control));
  const packageName = fields?.get("package");
  if (!fields || !packageName) throw notWhole(`${name} has no control file that names the package`);
  const kernel = /(?:^|,)\s*kernel \(= ?([^)]+)\)/.exec(fields.get("depends") ?? "")?.[1];
  return { name: packageName, image: await open(data), builtWith: { [packageName]: fields.get("version"), kernel } };
}

function controlOf(scripts: Image): ReturnType<typeof readStanzas> {
  try {
    return readStanzas(scripts, "/control");
  } catch (error) {
    if (error instanceof Refusal && error.code === "damaged-record") return [];
    throw error;
  }
}

const AR = "!<arch>\n";
const HEADER_BYTES = 60;
/** A package has three members, and perhaps some signatures. */
const MOST_MEMBERS = 64;

class ArStorage extends Listing implements Storage {
  private readonly starts = new Map<string, number>();

  constructor(private readonly input: Bytes) {
    super(input.name);
    for (let at = AR.length, count = 0; at < input.size && count < MOST_MEMBERS; count++) {
      const header = input.read(at, HEADER_BYTES).toString("latin1");
      const [name, size] = [
        header.slice(0, 16).replace(/^\.\/|[/ ]/g, ""),
        Number(/^.{48}(\d+) *`\n$/.exec(header)?.[1]),
      ];
      at += HEADER_BYTES;
      if (!(at + size <= input.size))
        throw notWhole(`${input.name} is damaged or truncated at byte ${at - HEADER_BYTES}`);
      if (name) this.add(`/${name}`, { type: "file", size, mode: 0o644, uid: 0, gid: 0 });
      this.starts.set(`/${name}`, at);
      at += size + (size % 2);
    }
  }

  content(path: string): Buffer {
    return this.input.read(this.starts.get(path) ?? 0, this.entry(path)?.size ?? 0);
  }

  extents(path: string): Extents {
    return { source: this.input, ranges: [[this.starts.get(path) ?? 0, this.input.size]] };
  }
}
