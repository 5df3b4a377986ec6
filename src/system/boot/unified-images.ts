import type { Bytes } from "../../image/bytes/bytes.ts";
import { Workspace } from "../../image/bytes/workspace.ts";
import { bytesOf } from "../../image/enter.ts";
import type { Image } from "../../image/image.ts";
import { MIB } from "../../support/limits.ts";
import { findSections } from "../../syntax/boot-loaders/efi-program.ts";
import { emptySetup, type Setup } from "./setup.ts";

/** A kernel takes a few thousand bytes. */
const MOST_BYTES = MIB;

/** The command lines inside the unified kernel images of one boot folder, and inside their add-ons. */
export function readUnifiedImages(image: Image, top: string): Setup {
  const setup = emptySetup();
  const folders = image.list(top).filter((name) => /^(efi|loader)$/i.test(name));
  const workspace = new Workspace();
  for (const [from, { type }] of folders.flatMap((folder) => [...image.walk(`${top}/${folder}`)])) {
    if (type !== "file" || !/\.efi$/i.test(from)) continue;
    try {
      addCommandLines(setup, from, bytesOf(image, from, image.describe(from), workspace));
    } finally {
      workspace.close();
    }
  }
  return setup;
}

function addCommandLines({ parameters, faults }: Setup, from: string, program: Bytes): void {
  let room = MOST_BYTES;
  for (const [start, length] of findSections((at, count) => program.read(at, count), ".cmdline")) {
    const text = program.read(start, Math.min(length, room)).toString();
    parameters.push({ text: text.replace(/[\0\n]/g, " "), place: { from } });
    room -= length;
    if (room < 0) break;
  }
  if (room < 0) faults.push({ place: { from }, cause: "its command line is longer than can be read" });
}
