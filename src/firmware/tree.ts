import picomatch from "picomatch/posix";
import type { Entry, Image } from "../image/image.ts";
import { Refusal } from "../support/errors.ts";
import { baseName, childOf } from "../support/file-names.ts";
import { fnmatch } from "../support/fnmatch.ts";
import { LIMITS } from "../support/limits.ts";
import { remembered } from "../support/remembered.ts";

/** Something that a driver can ask for. A file has several names when links lead to it. */
export interface FirmwareName {
  /** Below the firmware folder, perhaps through a linked folder. */
  path: string;
  /** What the driver asks for: no `updates/` or kernel version before it, and no `.xz` or `.zst` after. */
  request: string;
  /** The real path of each link on the way, and then of the file. Some may lie outside the firmware folder. */
  hops: string[];
  isDangling: boolean;
}

/** The kernel looks in the first. An unpacked Debian 13 package has only the second. */
const ROOTS = ["/lib/firmware", "/usr/lib/firmware"];
const SEARCH_FOLDER = /^(updates\/)?(\d+\.\d+[^/]*\/)?/;
const VERSION_ENDING = /[-_.](v|ver|c(?=\d\d))?\d+([._]\d+)*[a-z]?$/;

function firmwareRoot(image: Image): string | undefined {
  const root = ROOTS.find((path) => image.stat(path)?.type === "folder");
  return root && image.realPath(root);
}

export function isWildcard(declared: string): boolean {
  return /[*?[]/.test(declared);
}

/** The image's firmware, by the names that drivers know it by. */
export class FirmwareTree {
  /** Every file and link, by its real path. */
  readonly entries = new Map<string, Entry>();
  /** The links to folders, each with the real path of that folder. */
  readonly folderLinks = new Map<string, string>();
  readonly names: FirmwareName[] = [];
  private readonly byRequest = new Map<string, FirmwareName[]>();
  private readonly byFamily = new Map<string, FirmwareName[]>();
  private visited = 0;

  constructor(
    private readonly image: Image,
    /** Undefined for an image with no firmware. */
    readonly root = firmwareRoot(image),
  ) {
    if (root === undefined) return;
    this.search(root, "", []);
    for (const name of this.names) {
      remembered(this.byRequest, name.request, () => []).push(name);
      for (const family of familiesOf(name.request)) remembered(this.byFamily, family, () => []).push(name);
    }
  }

  /** A real path as the plan names it. */
  relative(real: string): string {
    return real.slice(`${this.root}/`.length);
  }

  /** What a declaration names. It may be a wildcard. */
  declared(declaration: string): FirmwareName[] {
    const request = requestOf(declaration);
    const exact = this.byRequest.get(request);
    if (exact || !isWildcard(request)) return exact ?? [];
    const [head = ""] = request.split(/[*?[\\]/, 1);
    return this.names.filter((name) => name.request.startsWith(head) && fnmatch(request, name.request));
  }

  /** The files that differ from a declared one only in a last version number, or in what follows a dot. */
  relatives(declaration: string): FirmwareName[] {
    return this.family(requestOf(declaration).replace(/(?<=[^/])\.(?!\d+$)[^./]*$/, ""));
  }

  /** The files whose name is `stem`, and then perhaps a version and an ending. */
  family(stem: string): FirmwareName[] {
    return this.byFamily.get(stem.replace(VERSION_ENDING, "")) ?? [];
  }

  private search(folder: string, prefix: string, links: string[]): void {
    for (const name of this.image.list(folder)) {
      if (++this.visited > LIMITS.firmwareNames) {
        throw new Refusal(
          "limit",
          `${this.image.describe(this.root ?? "")} has more than ${LIMITS.firmwareNames} names`,
          "check its linked folders",
        );
      }
      const real = childOf(folder, name);
      const own = this.image.lstat(real);
      if (!own) continue;
      if (links.length === 0 && own.type !== "folder") this.entries.set(real, own);
      const trace = own.type === "link" ? this.image.route(real) : { links: [], end: real };
      const { end } = trace;
      const path = prefix + name;
      const hops = [...links, ...trace.links];
      if (end === undefined || this.image.lstat(end)?.type !== "folder") {
        this.names.push({ path, request: requestOf(path), hops: end ? [...hops, end] : hops, isDangling: !end });
        continue;
      }
      if (own.type === "link") this.folderLinks.set(real, end);
      // A link such as `vendor -> .` is followed once; one to a folder above all firmware, never.
      const isAbove = end !== this.root && `${this.root}/`.startsWith(childOf(end, ""));
      if (!isAbove && !links.includes(real)) this.search(end, `${path}/`, hops);
    }
  }
}

function requestOf(path: string): string {
  return path
    .replace(/(^|\/)(\.?\/)+/g, "$1")
    .replace(/^\//, "")
    .replace(SEARCH_FOLDER, "")
    .replace(/\.(xz|zst)$/, "");
}

/** A name cut at each dot, less its version: `a-sdio.vendor,board.txt` belongs with `a-sdio.bin`. */
function familiesOf(request: string): Set<string> {
  const stems = [request];
  for (let dot = request.indexOf(".", request.lastIndexOf("/") + 2); dot > 0; dot = request.indexOf(".", dot + 1))
    stems.push(request.slice(0, dot));
  return new Set(stems.map((stem) => stem.replace(VERSION_ENDING, "")));
}

/**
 * A test of a path below the firmware folder against a glob of `--keep-firmware` or `--drop-firmware`. A folder
 * stands for all that it holds, a glob with no slash matches in any folder, and `.xz` or `.zst` may be left out.
 */
export function firmwareMatcher(written: string): (path: string) => boolean {
  const glob = written.replace(/^((\/usr)?\/lib\/firmware(\/|$)|\.?\/)/, "").replace(/\/+$/, "") || "*";
  // With `bash`, a star also matches a slash.
  const matches = picomatch(glob, { bash: true, dot: true, nonegate: true, noextglob: true });
  return (path) => {
    const plain = path.replace(/\.(xz|zst)$/, "");
    const forms = [path, plain, plain.replace(/^updates\//, "")];
    if (!written.includes("/")) forms.push(baseName(path), baseName(plain));
    for (let slash = path.indexOf("/"); slash > 0; slash = path.indexOf("/", slash + 1))
      forms.push(path.slice(0, slash));
    return forms.some((form) => form === glob || matches(form));
  };
}
