import type { Entry } from "../../tree/storage.ts";

const TYPES: Record<number, Entry["type"]> = { 4: "folder", 8: "file", 10: "link" };
const TYPE_BITS = { folder: 0o040000, file: 0o100000, link: 0o120000, other: 0 } as const;

/** The type that a mode, as stat(2) gives it, stands for. */
export function entryType(mode: number): Entry["type"] {
  return TYPES[(mode >> 12) & 0xf] ?? "other";
}

export function fullMode({ type, mode }: Entry): number {
  return TYPE_BITS[type] | mode;
}
