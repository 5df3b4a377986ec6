import type { Image } from "../../image/image.ts";
import { hexDigest } from "../../support/digest.ts";
import { LIMITS } from "../../support/limits.ts";
import { lazy } from "../../support/remembered.ts";
import { hasDigest } from "../core/edits.ts";
import { type Edit, type ListedPackage, unusable } from "../core/records.ts";
import { digestsOf, pathsOf, sizeTag } from "./files.ts";
import { Header, TAG } from "./header.ts";

const STATE = { normal: 0, replaced: 1, notInstalled: 2 };
const FLAG = { config: 1, ghost: 64 };
const VERIFY_DIGEST = 1;

export interface RpmPackage extends ListedPackage {
  /** Its number in the database. */
  id: number;
  header: Header;
  architecture: string;
}

/** A rich dependency, such as `(a or b >= 1)`, counts for each of its words. */
const namesIn = (requirement: string): string[] =>
  requirement.startsWith("(") ? requirement.split(" ").map((word) => word.replace(/^\(+|\)+$/g, "")) : [requirement];

export function readPackage(id: number, blob: Buffer): RpmPackage {
  const header = new Header(blob);
  header.check();
  const text = (tag: number): string => header.strings(tag)[0] ?? "";
  const name = text(TAG.name);
  const all = pathsOf(header);
  const [states, flags] = [header.numbers(TAG.states), header.numbers(TAG.flags)];
  if (!name || states.length !== all.length) throw unusable(`the header of package ${name || id} is not whole`);
  const has = (index: number, flag: number): boolean => ((flags[index] ?? 0) & flag) !== 0;
  const inState = (...wanted: number[]): string[] =>
    all.filter((_, index) => wanted.includes(states[index] as number) && !has(index, FLAG.ghost));
  const indexes = lazy(() => new Map(all.map((path, index) => [path, index])));
  const verifyFlags = lazy(() => header.numbers(TAG.verifyFlags));
  const digestAt = digestsOf(header);
  return {
    ...{ id, header, name, architecture: text(TAG.architecture) },
    version: `${text(TAG.version)}-${text(TAG.release)}`,
    depends: header.strings(TAG.requires).flatMap(namesIn),
    provides: header.strings(TAG.provides),
    paths: inState(STATE.normal, STATE.replaced),
    absent: inState(STATE.notInstalled),
    configuration: all.filter((_, index) => has(index, FLAG.config) && !has(index, FLAG.ghost)),
    digestOf(listed) {
      const index = indexes().get(listed) ?? -1;
      const isCompared = has(index, FLAG.config) || (verifyFlags()[index] ?? VERIFY_DIGEST) & VERIFY_DIGEST;
      return isCompared && states[index] === STATE.normal ? digestAt(index) : undefined;
    },
  };
}

/**
 * A package's header after an edit. A file that is gone counts as not installed, as with `--excludepath`. Files get
 * the times that are on record. `isShared` tells that another package has a path too.
 */
export function editedHeader(image: Image, edit: Edit<RpmPackage>, isShared: (listed: string) => boolean): Buffer {
  const { header } = edit.package;
  const [added, rewritten] = [new Set(edit.added), new Set(edit.rewritten)];
  const [states, times, sizes] = [
    header.numbers(TAG.states),
    header.numbers(TAG.times),
    header.numbers(sizeTag(header)),
  ];
  const [digests, digestAt] = [header.strings(TAG.digests), digestsOf(header)];
  let isRewritten = false;
  for (const [index, path] of pathsOf(header).entries()) {
    if (edit.dropped.has(path)) states[index] = STATE.notInstalled;
    if (!added.has(path) && !(rewritten.has(path) && states[index] === STATE.normal)) continue;
    const [digest, bytes] = [digestAt(index), image.read(path, LIMITS.moduleBytes)];
    if (added.has(path)) {
      const isAnothers = digest && bytes && isShared(path) && !hasDigest(bytes, digest);
      states[index] = isAnothers ? STATE.replaced : STATE.normal;
      if (isAnothers) continue;
    } else if (digest && bytes && index < sizes.length) {
      [digests[index], sizes[index], isRewritten] = [hexDigest(digest.algorithm, bytes), bytes.length, true];
    }
    if (times[index] !== undefined) image.setTime(path, times[index]);
  }
  const edited = header.with(TAG.states, states);
  return (isRewritten ? edited.with(sizeTag(header), sizes).with(TAG.digests, digests) : edited).bytes;
}
