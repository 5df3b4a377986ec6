import { Refusal } from "../../support/errors.ts";
import { childOf, parentOf } from "../../support/file-names.ts";
import { LIMITS } from "../../support/limits.ts";
import { quoted } from "../../support/text.ts";
import type { Warn } from "../../support/warnings.ts";
import { followLinks } from "./links.ts";
import type { Entry, FormatOptions } from "./storage.ts";

const IMPLIED_FOLDER: Entry = { type: "folder", size: 0, mode: 0o755, uid: 0, gid: 0 };

export function tooManyEntries(imageName: string, opening = "unpack"): Refusal {
  return new Refusal(
    "limit",
    `${imageName} has more than ${LIMITS.entries} entries`,
    `${opening} it and prune the folder`,
  );
}

/** The tree of a format that lists its entries one after another. A later entry replaces an earlier one. */
export class Listing {
  private readonly entries = new Map<string, Entry>([["/", IMPLIED_FOLDER]]);
  private readonly names = new Map<string, string[]>();

  /** The folders whose names may have one that was removed, or that came back. */
  private readonly untidy = new Set<string>();

  constructor(readonly imageName: string) {}

  add(path: string, entry: Entry): void {
    if (!this.entries.has(path)) {
      if (this.entries.size >= LIMITS.entries) throw tooManyEntries(this.imageName);
      if (path.length > 2 * LIMITS.pathDepth && path.split("/").length - 1 > LIMITS.pathDepth) {
        throw new Refusal(
          "limit",
          `${this.imageName} has a path more than ${LIMITS.pathDepth} folders deep`,
          "unpack it and prune the folder",
        );
      }
      const cut = path.lastIndexOf("/");
      const parent = path.slice(0, cut) || "/";
      const siblings = this.names.get(parent);
      if (siblings) siblings.push(path.slice(cut + 1));
      else {
        if (!this.entries.has(parent)) this.add(parent, IMPLIED_FOLDER);
        this.names.set(parent, [path.slice(cut + 1)]);
      }
    }
    this.entries.set(path, entry);
  }

  /** Marks the hard links among all that was added, given what holds each path's bytes. */
  protected markHardLinks(holders: ReadonlyMap<string, object>): void {
    const counts = new Map<object, number>();
    for (const holder of holders.values()) counts.set(holder, (counts.get(holder) ?? 0) + 1);
    for (const [path, id] of holders) {
      const [names = 1, entry] = [counts.get(id), this.entries.get(path)];
      if (names > 1 && entry?.type === "file") this.entries.set(path, { ...entry, inode: { id, names } });
    }
  }

  entry(path: string): Entry | undefined {
    return this.entries.get(path);
  }

  /** Takes an entry out, with all below it. */
  protected remove(path: string): void {
    if (!this.entries.delete(path)) return;
    for (const name of this.names.get(path) ?? []) this.remove(childOf(path, name));
    this.names.delete(path);
    this.untidy.add(parentOf(path));
  }

  children(path: string): string[] {
    if (this.untidy.delete(path) && this.names.has(path)) {
      const left = [...new Set(this.names.get(path))].filter((name) => this.entries.has(childOf(path, name)));
      this.names.set(path, left);
    }
    return this.names.get(path) ?? [];
  }

  /**
   * Where an archive member called `name` lands, through the links listed so far. Undefined for a name with `..`,
   * which is no part of the image.
   */
  place(name: string): string | undefined {
    if (name.length > LIMITS.pathBytes) {
      throw new Refusal(
        "limit",
        `${this.imageName} has a name longer than ${LIMITS.pathBytes} bytes`,
        "it can't be unpacked",
      );
    }
    const rooted = name.startsWith("./") ? name.slice(1) : name.startsWith("/") ? name : `/${name}`;
    const plain = rooted.endsWith("/") ? rooted.slice(0, -1) : rooted;
    const cut = plain.lastIndexOf("/");
    const last = plain.slice(cut + 1);
    const isOrdinary = cut > 1 && last !== "" && last !== "." && last !== "..";
    if (isOrdinary && this.entries.get(plain.slice(0, cut))?.type === "folder") return plain;

    const parts = name.split("/").filter((part) => part !== "" && part !== ".");
    if (parts.includes("..")) return undefined;
    const { end } = followLinks(parts.join("/"), { entry: (real) => this.entry(real), keepsLast: true });
    return end !== undefined && end.length <= LIMITS.pathBytes ? end : undefined;
  }
}

/** For an archive that stops between two members. Some packers write it so, but so may a cut download look. */
export function noteMissingEnd(name: string, cause: string, { acceptsCut, warn }: FormatOptions): void {
  if (!acceptsCut) {
    throw new Refusal(
      "damaged-image",
      `${name} is damaged or truncated: ${cause}`,
      "make or fetch it again; if it is whole, prune it as a file, with -o naming another",
    );
  }
  warn("cut-image", `${name} may be cut short: ${cause}; if it is, files are missing, so make or fetch it again`);
}

export function warnOfOutsider(name: string, member: string, warn: Warn): void {
  warn("outside-image", `${name}: ${quoted(member)} lies outside the image; it is copied but not read`);
}
