import { decodeName } from "../../../support/file-names.ts";
import type { Bytes } from "../../bytes/bytes.ts";

const SECTOR = 2048;
/** A name and a link's target fit a few, and the bound ends a loop of them. */
const MOST_AREAS = 8;
const GOES_ON = 1;
/** The parts of a target that are told by a flag alone. The last is the root. */
const PARTS: Record<number, string> = { 2: ".", 4: "..", 8: "" };

/** Gives the fields of a kind that follow a record's name, and those of the areas where they go on. */
export function fieldsOf(input: Bytes, first: Buffer): (kind: string) => Buffer[] {
  const fields: [kind: string, body: Buffer][] = [];
  const areas = [first];
  for (const area of areas) {
    for (let at = 0; (area[at + 2] ?? 0) >= 4; at += area.readUInt8(at + 2)) {
      const [kind, body] = [area.toString("latin1", at, at + 2), area.subarray(at + 4, at + area.readUInt8(at + 2))];
      fields.push([kind, body]);
      if (kind === "CE" && body.length >= 24 && areas.length < MOST_AREAS)
        areas.push(
          input.read(body.readUInt32LE(0) * SECTOR + body.readUInt32LE(8), Math.min(SECTOR, body.readUInt32LE(16))),
        );
    }
  }
  return (wanted) => fields.flatMap(([kind, body]) => (kind === wanted ? [body] : []));
}

export function linkTarget(fields: readonly Buffer[]): string {
  const parts = Buffer.concat(fields.map((field) => field.subarray(1)));
  let target = "";
  for (let at = 0; at + 2 <= parts.length; at += 2 + parts.readUInt8(at + 1)) {
    const flags = parts.readUInt8(at);
    target += PARTS[flags] ?? decodeName(parts.subarray(at + 2, at + 2 + parts.readUInt8(at + 1)));
    if (!(flags & GOES_ON)) target += "/";
  }
  return target.replace(/(.)\/$/, "$1");
}
